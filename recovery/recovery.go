// Package recovery replays, checks and repairs filter files. It is what gffsck is
// made of, and it prints nothing: all findings are values.
//
// Check and Repair also take the folder of a Pebble store that is not open, or that of
// its filter. They verify that filter against its rosters, and build it again from them.
//
// A program that only uses a filter does not need it, since mmapfilter.Open
// replays a log by itself.
//
// An error means that the work could not be done: the file is missing, locked,
// unreadable, of a newer version, or no filter file. Damage is not an error. The
// errors of package mmapfilter apply.
package recovery

import (
	"slices"

	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// A Kind is a kind of finding. Later releases may add kinds.
type Kind string

// The kinds of finding. All but the first three are damage.
const (
	// PendingLog means that the file was not closed, and its log awaits replay.
	PendingLog Kind = "pending-log"
	// LostSegments means that an earlier repair gave segments up.
	LostSegments Kind = "lost-segments"
	// Unfinished means that a store's filter was still catching up when it was left.
	Unfinished Kind = "unfinished"
	// BadHeaderCopy means that one copy of the header is damaged.
	BadHeaderCopy Kind = "bad-header-copy"
	// NoHeader means that both copies are. Such a file is beyond repair.
	NoHeader Kind = "no-header"
	// BadSize means that the file is shorter or longer than its header says.
	BadSize Kind = "bad-size"
	// BadSegments means that segments are missing or fail verification.
	BadSegments Kind = "bad-segments"
	// BadLog means that the log is needed, and is missing, foreign or damaged.
	// Keys may be lost from any segment.
	BadLog Kind = "bad-log"
	// BadCount means that the segments verify but disagree with the header about
	// the number of fingerprints. Keys may be lost from any segment.
	BadCount Kind = "bad-count"

	// BadState means that the file which says what a store's filter covers is missing
	// or damaged.
	BadState Kind = "bad-state"
	// BadRoster means that the roster of one of a store's tables is.
	BadRoster Kind = "bad-roster"
	// BadStoreFilter means that a store's filter is, or differs from its rosters.
	BadStoreFilter Kind = "bad-store-filter"
)

// A Finding is something about a file that its owner should know.
type Finding struct {
	Kind Kind `json:"kind"`
	// Damage is false for a finding that leaves the file sound.
	Damage bool `json:"damage"`
	// Segments is how many segments the finding is about, from FirstSegment on.
	FirstSegment uint64 `json:"first_segment"`
	Segments     uint64 `json:"segments"`
	// Where, What and Advice are for people. Their wording may change.
	Where  string `json:"where"`
	What   string `json:"what"`
	Advice string `json:"advice"`
}

// A Report describes a file as it was found.
type Report struct {
	Findings []Finding `json:"findings"`
	Segments uint64    `json:"segments"`
	// Len and Seq are what the filter would report once open.
	Len uint64 `json:"len"`
	Seq uint64 `json:"seq"`
}

// Sound reports whether no finding is damage.
func (r Report) Sound() bool {
	return !slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Damage })
}

func (r Report) has(kinds ...Kind) bool {
	return slices.ContainsFunc(r.Findings, func(f Finding) bool { return slices.Contains(kinds, f.Kind) })
}

// Replay applies the pending log of a filter file, if it has one, and leaves the
// file closed. It returns the number of operations that the log held.
func Replay(path string) (operations uint64, err error) { return replay(path, 0) }

func replay(path string, maxDirtyBytes int64) (operations uint64, err error) {
	w, err := writer.Open(vfs.Default, path, writer.Options{MaxDirtyBytes: maxDirtyBytes})
	if err != nil {
		return 0, err
	}
	return w.Replayed(), w.Close()
}

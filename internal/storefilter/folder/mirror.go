package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"syscall"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/reader"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// This file opens, closes and sizes the mirror. The file round.go changes it.

// mirrorOptions leave the syncing to the rounds. A mirror in memory has a whole copy mapped anyway.
func (d *Folder) mirrorOptions() writer.Options {
	file, _ := d.fs.Stamp(d.mirrorPath()) // if it is missing, so will the Open say
	o := writer.Options{SyncInterval: -1, MaxDirtyBytes: d.site.maxDirtyBytes, MaxWALBytes: logBytes(file.Size)}
	if d.site.inMemory {
		o.MaxDirtyBytes = math.MaxInt64
	}
	return o
}

// logBytes returns the size of a mirror's log. It is less than a filter file's default, for the folder's bound.
func logBytes(fileBytes int64) int64 {
	return min(writer.DefaultLogBytes(fileBytes), max(fileBytes, 1<<20))
}

// A mirror takes 11.3 bits for each entry of its capacity at the default rate, so
// these, in percent of the entries, keep it under 18 bits for each that it has.
const (
	grownCapacity   = 145
	largestCapacity = 150
	shrunkCapacity  = 125
	minCapacity     = 1 << 14
)

// An openMirror is a reader or a writer.
type openMirror interface {
	View() *segments.View
	Header() format.Header
	File() *filterfile.File
	Close() error
}

// View returns the mirror's contents if it is open, and otherwise nil.
func (d *Folder) View() *segments.View {
	if d.mirror == nil {
		return nil
	}
	return d.mirror.View()
}

// Header returns the header of the mirror, which must be open.
func (d *Folder) Header() format.Header { return d.mirror.Header() }

// useWriter makes the result of an opening the open mirror.
func (d *Folder) useWriter(w *writer.Writer, err error) error {
	d.mirror, d.writer = nil, w
	if err == nil {
		d.mirror = w
	}
	return err
}

// open opens the file that the state names. It reports whether that is provably
// the one that the state was written for, and not a copy, which may differ.
func (d *Folder) open(mode vfs.Mode) (original bool, _ error) {
	f, err := filterfile.Open(d.fs, d.mirrorPath(), mode)
	if err != nil {
		return false, err
	}
	s := &d.state
	stamp, _ := d.fs.Stamp(f.Path) // without one, it is not proven
	logID := f.Header.LogID
	hasOurLog := logID != 0 && (s.logMark == d.markOf(logID) || s.logMark == logID)
	original = hasOurLog
	if s.stamp != 0 {
		original = d.unchanged(s.stamp, stamp) && (hasOurLog || logID == 0)
	}
	if mode == vfs.Write {
		err = d.useWriter(writer.Load(f, d.mirrorOptions()))
	} else if r, loadErr := reader.Load(f); loadErr == nil {
		d.mirror = r
	} else {
		err = loadErr
	}
	if err != nil {
		return false, err
	}
	if h := d.mirror.Header(); h.Seed != s.seed || h.Seq < s.seq || h.Seq > s.seq && !s.midRound() {
		return false, d.mismatch("it is not the one that the state describes")
	}
	return original, nil
}

// markOf returns what the state knows the mirror's log by. A writer may go on with the log that it finds,
// so the id alone would not tell the mirror from a copy that has since gone another way. The files' identities do.
//
// A state may also have the bare id, if its writer began a new log at every Open.
func (d *Folder) markOf(logID uint64) uint64 {
	file, _ := d.fs.Stamp(d.mirrorPath()) // if either is missing, the mirror is of no use anyway
	log, _ := d.fs.Stamp(wal.Path(d.mirrorPath()))
	return hashOf(logID, file.Identity, log.Identity)
}

func (d *Folder) mismatch(why string) error {
	return fmt.Errorf("%s is %w", d.mirrorPath(), frame.Corrupt(why))
}

// A MirrorError is one that was met in the use of the mirror, which must then be closed or dropped; see Spoils.
type MirrorError struct{ Err error }

func (e MirrorError) Error() string { return e.Err.Error() }
func (e MirrorError) Unwrap() error { return e.Err }

// HasMirror reports whether the state names a mirror.
func (d *Folder) HasMirror() bool { return d.state.hasMirror() }

// Covered returns the rosters that the mirror holds. The caller must not change them.
func (d *Folder) Covered() []roster.Ref { return d.state.covered }

// MidRound reports whether a round was cut short. Resume finishes it.
func (d *Folder) MidRound() bool { return d.state.midRound() }

// Resume opens the mirror that the state names, if there is one and it is not open. It then finishes any round
// that was cut short; see Cover.
func (d *Folder) Resume(proceed func() error) error {
	if d.mirror == nil && d.state.hasMirror() {
		if err := d.openToWrite(); err != nil {
			return MirrorError{err}
		}
	}
	if d.mirror == nil || !d.state.midRound() {
		return nil
	}
	return d.runRound(proceed)
}

func (d *Folder) openToWrite() error {
	original, err := d.open(vfs.Write)
	if err != nil {
		return err
	}
	if !original {
		return fmt.Errorf("%s was copied or changed since it was last used", d.mirrorPath())
	}
	d.state.logMark, d.state.stamp = d.markOf(d.writer.LogID()), 0
	return d.Save()
}

// Borrow opens the mirror for reading, and returns the rosters that it is sure to hold whole. Unless the file is
// provably the state's own, that takes a Compare.
func (d *Folder) Borrow(proceed func() error) (held []roster.Ref, _ error) {
	original, err := d.open(vfs.Read)
	// A round that was cut short may have taken any hash of the rosters that were leaving,
	// and the mirror's Seq then proves nothing.
	held = without(d.state.covered, d.state.leaving)
	if err != nil || original && !d.state.midRound() {
		return held, err
	}
	compare := func() error { return d.Compare(func(_, _ int64) error { return proceed() }) }
	return held, roster.Sorting().With(d.Shelf().MemoryFor(d.state.covered), proceed, compare)
}

// MirrorFault says what is known to be wrong with the open mirror, if anything is.
func (d *Folder) MirrorFault() error {
	if d.mirror == nil {
		return nil
	}
	if err := d.View().Fault(); err != nil {
		return err
	}
	if _, lost := d.View().Blind(); lost > 0 {
		return d.mismatch("it has lost segments")
	}
	return nil
}

// Spoils reports whether an error in the use of a file is the fault of that file, so that a
// new one may do better. If not, it is that of the system, and the file is worth keeping.
func Spoils(err error) bool {
	if errors.Is(err, ErrNoRoom) || errors.Is(err, vfs.ErrMoved) || errors.Is(err, vfs.ErrLocked) {
		return false
	}
	if named, ok := errors.AsType[*fs.PathError](err); ok && named.Op == "map" {
		return false
	}
	errno, ofSystem := errors.AsType[syscall.Errno](err)
	return !ofSystem || IsLost(err) || errno == syscall.EIO || errors.Is(err, fs.ErrPermission)
}

// closeMirror closes the mirror, whose log may stay pending, and saves a state that knows it by its stamp.
func (d *Folder) closeMirror() error {
	if w := d.writer; w != nil {
		d.mirror, d.writer = nil, nil
		if err := w.CloseQuickly(); err != nil {
			return err
		}
		d.state.stamp = d.stampOf(d.mirrorPath())
	}
	return d.Save()
}

func capacityOf(entries, percent uint64) uint64 { return max(entries*percent/100, minCapacity) }

// CapacityFor returns the capacity of a new mirror for some entries, or 0 if the open one
// suits them.
func (d *Folder) CapacityFor(entries uint64, rate float64) uint64 {
	if d.mirror == nil {
		return capacityOf(entries, grownCapacity)
	}
	switch h := d.mirror.Header(); {
	case entries > h.Capacity:
		return capacityOf(entries, grownCapacity)
	case h.Capacity > capacityOf(entries, largestCapacity) || h.FalsePositiveRate != rate:
		return capacityOf(entries, shrunkCapacity)
	}
	return 0
}

// MayHold reports whether the mirror may be large enough for some entries. It need not be open.
func (d *Folder) MayHold(entries uint64) bool {
	if d.mirror != nil {
		return entries <= d.mirror.Header().Capacity
	}
	return d.state.hasMirror() && entries <= capacityOf(roster.Total(d.state.covered)+roster.Total(d.state.coming), largestCapacity)
}

// NewMirrorBytes returns the most that a new mirror for some entries takes on disk, and its log.
func NewMirrorBytes(entries uint64, rate float64) (file, log int64) {
	h, err := layout.NewHeader(layout.Config{Capacity: capacityOf(entries, grownCapacity), FalsePositiveRate: rate})
	if err != nil {
		return 0, 0 // Rebuild will say why
	}
	file = h.SegmentOffset(h.Segments)
	return file, logBytes(file)
}

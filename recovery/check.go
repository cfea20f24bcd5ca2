package recovery

import (
	"errors"
	"fmt"
	"strings"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/reader"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// CheckOptions are the options of Check. A nil *CheckOptions means the defaults.
type CheckOptions struct {
	// Progress, if set, is told how many of the file's bytes have been checked. If
	// it returns an error, the check stops with that error.
	Progress func(done, total int64) error
}

// Check verifies both headers, the log, each segment's checksum and structure, and
// the counts. It changes nothing, and can run beside readers but not a writer.
func Check(path string, o *CheckOptions) (Report, error) {
	if o == nil {
		o = &CheckOptions{}
	}
	if dir, ok := folder.Find(vfs.Default, path); ok {
		result, err := inspectStore(dir, false, o.Progress)
		return result.Report, err
	}
	file, report, err := examine(path, vfs.Read, false, o.Progress)
	if file != nil {
		err = file.Close()
	}
	return report, err
}

// examine checks a file, and returns what is left of it as an open reader. There is
// none after an error, or if the file has no header. A segment that cannot be read is an
// error, unless it is to be written off.
func examine(path string, mode vfs.Mode, writeOff bool, progress func(done, total int64) error) (*reader.Reader, Report, error) {
	c := checker{Report: Report{Findings: []Finding{}}}
	f, err := filterfile.Open(vfs.Default, path, mode)
	if errors.Is(err, format.ErrCorrupt) && !errors.Is(err, format.ErrForeign) {
		c.add(Finding{Kind: NoHeader, Where: "headers", What: "neither copy can be read"})
		return nil, c.Report, nil
	}
	if err != nil {
		return nil, Report{}, err
	}
	file, err := reader.Salvage(f)
	if err != nil {
		return nil, Report{}, err
	}
	file.View().Scan() // for as long as it is open
	c.Segments = f.Header.Segments
	c.Seq, c.Len = file.Header().Seq, file.Header().Count
	c.checkFile(f)
	c.checkLog(file)
	if err := c.checkSegments(file, writeOff, progress); err != nil {
		return nil, Report{}, errors.Join(err, file.Close())
	}
	return file, c.Report, nil
}

const (
	keysOrForce = "keys may be lost from any segment; repair with the keys, or force a repair that makes every answer \"maybe\""
	fromRosters = "a repair builds the filter again from its rosters"
	withKeys    = "a repair with the keys rebuilds it"
)

var advice = map[Kind]string{
	PendingLog:    "the next open for writing replays it; keep the two files together until then",
	LostSegments:  "it answers \"maybe\" to every key; " + withKeys,
	BadHeaderCopy: "a repair restores it from its twin",
	NoHeader:      "build the filter again from its keys",
	BadSize:       "a repair restores the size",
	BadSegments:   "it answers \"maybe\" and refuses changes; " + withKeys + ", and one without marks it lost",
	BadLog:        keysOrForce,
	BadCount:      keysOrForce,

	Unfinished:     "the store's next Open goes on from there",
	BadState:       fromRosters,
	BadRoster:      "the store's next Open reads that table again; a repair leaves it out until then",
	BadStoreFilter: fromRosters,
}

type checker struct{ Report }

func (c *checker) add(f Finding) {
	f.Damage, f.Advice = f.Kind != PendingLog && f.Kind != LostSegments && f.Kind != Unfinished, advice[f.Kind]
	c.Findings = append(c.Findings, f)
}

// addSegments reports n segments, together with those before them if it is for
// the same reason.
func (c *checker) addSegments(g format.Geometry, kind Kind, first, n uint64, what string) {
	if i := len(c.Findings) - 1; i >= 0 {
		if last := c.Findings[i]; last.Kind == kind && last.What == what && last.FirstSegment+last.Segments == first {
			c.Findings, first, n = c.Findings[:i], last.FirstSegment, last.Segments+n
		}
	}
	where := fmt.Sprintf("segment %d", first)
	if n > 1 {
		where = fmt.Sprintf("segments %d to %d", first, first+n-1)
	}
	where += fmt.Sprintf(" (bytes %d to %d)", g.SegmentOffset(first), g.SegmentOffset(first+n)-1)
	c.add(Finding{Kind: kind, FirstSegment: first, Segments: n, Where: where, What: what})
}

// describe words a fault for a finding, which says by its kind that it is damage.
func describe(fault error) string {
	if errors.Is(fault, format.ErrForeign) {
		return "overwritten or missing"
	}
	return strings.TrimPrefix(fault.Error(), format.ErrCorrupt.Error()+": ")
}

func (c *checker) checkFile(f *filterfile.File) {
	for i, fault := range f.HeaderFaults {
		if fault != nil {
			where := fmt.Sprintf("header copy %d (bytes %d to %d)", i, i*format.PageBytes, (i+1)*format.PageBytes-1)
			c.add(Finding{Kind: BadHeaderCopy, Where: where, What: describe(fault)})
		}
	}
	if want := f.Header.SegmentOffset(f.Header.Segments); f.Bytes != want {
		what := fmt.Sprintf("%d bytes too long", f.Bytes-want)
		if f.Bytes < want {
			what = fmt.Sprintf("truncated to %d of %d bytes", f.Bytes, want)
		}
		c.add(Finding{Kind: BadSize, Where: "file", What: what})
	}
}

func (c *checker) checkLog(file *reader.Reader) {
	where := "log " + wal.Path(file.File().Path)
	switch {
	case file.LogFault != nil:
		c.add(Finding{Kind: BadLog, Where: where, What: describe(file.LogFault)})
	case file.File().Header.LogID != 0:
		c.add(Finding{Kind: PendingLog, Where: where, What: fmt.Sprintf("%d operations await replay", file.Replayed)})
	}
}

func (c *checker) checkSegments(file *reader.Reader, writeOff bool, progress func(done, total int64) error) error {
	var (
		g        = file.File().Header.Geometry
		present  = uint64(file.View().Len())
		contents segments.Contents
		count    uint64
	)
	for i := range present {
		n, err := file.View().Examine(int(i), &contents)
		if err != nil {
			return err
		}
		switch contents.State {
		case segments.Unreadable:
			if !writeOff {
				return file.View().SegmentError(int(i), contents.Fault)
			}
			fallthrough
		case segments.Damaged:
			c.addSegments(g, BadSegments, i, 1, describe(contents.Fault))
		case segments.Lost:
			c.addSegments(g, LostSegments, i, 1, "marked lost by an earlier repair")
		}
		count += uint64(n)
		if progress != nil {
			if err := progress(g.SegmentOffset(i+1), g.SegmentOffset(present)); err != nil {
				return err
			}
		}
	}
	if present < g.Segments {
		c.addSegments(g, BadSegments, present, g.Segments-present, "beyond the end of the file")
	}
	// Damaged segments can explain too few fingerprints, but not too many.
	if !c.has(BadLog) && (count > c.Len || count < c.Len && !c.has(BadSegments)) {
		what := fmt.Sprintf("the segments hold %d fingerprints where there should be %d", count, c.Len)
		c.add(Finding{Kind: BadCount, Where: "file", What: what})
	}
	return nil
}

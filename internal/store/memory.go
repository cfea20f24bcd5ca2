package store

import (
	"math"
	"math/bits"
	"os"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/budget"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// A pageSet is a set of the pages of one segment.
type pageSet uint16

func pageRange(first, last int) pageSet { return pageSet(uint32(2)<<(last&15) - 1<<(first&15)) }

func (p pageSet) has(page int) bool { return p>>page&1 != 0 }
func (p pageSet) bytes() int64      { return int64(bits.OnesCount16(uint16(p))) * format.PageBytes }

// pageSets returns a segment's dirty pages, which differ from the file, and its
// private ones, of which the process has a copy of its own.
func (g segment) pageSets() (dirty, private pageSet) {
	both := g.Pages.Load()
	return pageSet(both), pageSet(both >> 16)
}

func (g segment) setPageSets(dirty, private pageSet) {
	g.Pages.Store(uint32(dirty) | uint32(private)<<16)
}

// memory keeps count of private pages.
type memory struct {
	private atomic.Int64 // bytes
	limit   atomic.Int64 // changes wait while private exceeds it
	leave   func()       // gives up its share of the process's budget, if it has one
}

// start sets the limit, or takes a share of the budget if maxBytes is 0. That share shrinks
// when other filters are opened, and then it calls shrunk.
func (m *memory) start(maxBytes, fileBytes int64, shrunk func()) {
	if maxBytes > 0 {
		m.setLimit(maxBytes, fileBytes)
		return
	}
	m.leave = budget.Process.Join(budget.Total(), fileBytes, func(share int64) {
		if m.setLimit(share, fileBytes); m.tight() {
			shrunk()
		}
	})
}

func (m *memory) leaveBudget() {
	if m.leave != nil {
		m.leave()
		m.leave = nil
	}
}

func (m *memory) setLimit(maxBytes, fileBytes int64) {
	// One more change may copy a whole segment.
	const segment = format.MaxSegmentPages * format.PageBytes
	limit := max(maxBytes, 2*segment) - segment
	if fileBytes <= maxBytes {
		limit = math.MaxInt64
	}
	m.limit.Store(limit)
}

func (m *memory) exhausted() bool { return m.private.Load() > m.limit.Load() }

// tight reports whether it is time to give pages back, so that changes can go on
// while that is done.
func (m *memory) tight() bool { return m.private.Load() > m.limit.Load()/2 }

// noteTouched marks the pages that the editor has just written as dirty.
func (s *Store) noteTouched(i int) {
	const sealLines, pageLines = format.SealBytes / table.LineBytes, table.PageLines
	first, last := s.editor.Touched()
	if first > last {
		return
	}
	first, last = int(uint(first+sealLines)/pageLines), int(uint(last+sealLines)/pageLines)
	if dirty, _ := s.segment(i).pageSets(); pageRange(first, last)&^dirty != 0 {
		s.makePrivate(i, first, last)
		s.markDirty(s.segment(i), first, last)
	}
}

// makePrivate has the system copy some pages of segment i. The editor need not have written
// all that it touched, and recheck relies on it that a private page cannot rot.
func (s *Store) makePrivate(i, first, last int) {
	segment := s.bytes(i)
	for page := first; page <= last; page++ {
		rewrite(&segment[page*format.PageBytes], 0)
	}
}

//go:noinline
func rewrite(b *byte, zero byte) { *b |= zero }

// pagesPerCopy is how many pages of the file the system copies at once.
var pagesPerCopy = min(max(os.Getpagesize()/format.PageBytes, 1), format.MaxSegmentPages)

func (s *Store) markDirty(g segment, first, last int) {
	dirty, private := g.pageSets()
	copied := pageRange(first&^(pagesPerCopy-1), last|(pagesPerCopy-1))
	g.setPageSets(dirty|pageRange(first, last), private|copied)
	s.memory.private.Add((copied &^ private).bytes())
	if s.memory.tight() {
		s.wakeCheckpointer()
	}
}

// giveBack drops the private pages of the segments from lo to just below hi that
// are the same as in the file.
func (s *Store) giveBack(lo, hi int) (err error) {
	for i := lo; i < hi && err == nil; i++ {
		g := s.segment(i)
		if dirty, private := g.pageSets(); dirty != 0 || private == 0 {
			continue
		}
		held := g.lock()
		if dirty, private := g.pageSets(); dirty == 0 {
			err = s.mappings[i/regionSegments].Revert(i%regionSegments*s.segmentBytes, s.segmentBytes)
			g.setPageSets(0, 0)
			s.detached[i] = false
			s.memory.private.Add(-private.bytes())
		}
		g.unlock(held)
	}
	return err
}

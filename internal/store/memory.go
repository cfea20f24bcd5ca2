package store

import (
	"math"
	"math/bits"
	"os"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// A pageSet is a set of the pages of one segment.
type pageSet uint16

func pageRange(first, last int) pageSet { return pageSet(uint32(2)<<(last&15) - 1<<(first&15)) }

func (p pageSet) has(page int) bool { return p>>page&1 != 0 }
func (p pageSet) bytes() int64      { return int64(bits.OnesCount16(uint16(p))) * format.PageBytes }

// pageSets returns a segment's dirty pages, which differ from the file, and its
// private ones, of which the process has a copy of its own.
func (g *segmentState) pageSets() (dirty, private pageSet) {
	both := g.pages.Load()
	return pageSet(both), pageSet(both >> 16)
}

func (g *segmentState) setPageSets(dirty, private pageSet) {
	g.pages.Store(uint32(dirty) | uint32(private)<<16)
}

// memory keeps count of private pages.
type memory struct {
	private atomic.Int64 // bytes
	limit   int64        // changes wait while private exceeds it
}

func (m *memory) setLimit(maxBytes, fileBytes int64) {
	// One more change may copy a whole segment.
	const segment = format.MaxSegmentPages * format.PageBytes
	m.limit = max(maxBytes, 2*segment) - segment
	if fileBytes <= maxBytes {
		m.limit = math.MaxInt64
	}
}

func (m *memory) exhausted() bool { return m.private.Load() > m.limit }

// tight reports whether it is time to give pages back, so that changes can go on
// while that is done.
func (m *memory) tight() bool { return m.private.Load() > m.limit/2 }

// noteTouched marks the pages that the editor has just written as dirty.
func (s *Store) noteTouched(g segment) {
	const sealLines, pageLines = format.SealBytes / table.LineBytes, format.PageBytes / table.LineBytes
	first, last := s.editor.Touched()
	if first > last {
		return
	}
	first, last = int(uint(first+sealLines)/pageLines), int(uint(last+sealLines)/pageLines)
	if dirty, _ := g.pageSets(); pageRange(first, last)&^dirty != 0 {
		s.markDirty(g, first, last)
	}
}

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
			g.detached = false
			s.memory.private.Add(-private.bytes())
		}
		g.unlock(held)
	}
	return err
}

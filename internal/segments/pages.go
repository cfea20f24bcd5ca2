package segments

import (
	"math/bits"
	"os"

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
func (g segment) pageSets() (dirty, private pageSet) {
	both := g.Pages.Load()
	return pageSet(both), pageSet(both >> 16)
}

func (g segment) setPageSets(dirty, private pageSet) {
	g.Pages.Store(uint32(dirty) | uint32(private)<<16)
}

// noteTouched marks the pages of segment i that an editor has just written as dirty.
func (s *Set) noteTouched(i int, e *table.Editor) {
	const sealLines, pageLines = format.SealBytes / table.LineBytes, table.PageLines
	first, last := e.Touched()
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
func (s *Set) makePrivate(i, first, last int) {
	segment := s.bytes(i)
	for page := first; page <= last; page++ {
		rewrite(&segment[page*format.PageBytes], 0)
	}
}

//go:noinline
func rewrite(b *byte, zero byte) { *b |= zero }

// systemPageBytes is how much of a mapping the system copies at once.
var systemPageBytes = os.Getpagesize()

func (s *Set) markDirty(g segment, first, last int) {
	pagesPerCopy := min(max(systemPageBytes/format.PageBytes, 1), format.MaxSegmentPages)
	dirty, private := g.pageSets()
	copied := pageRange(first&^(pagesPerCopy-1), last|(pagesPerCopy-1))
	g.setPageSets(dirty|pageRange(first, last), private|copied)
	s.memory.private.Add((copied &^ private).bytes())
	s.memory.signalIfTight()
}

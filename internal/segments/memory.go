package segments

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

// Memory is the account of a set's private pages. It has no limit until Start.
type Memory struct {
	private atomic.Int64 // bytes
	limit   atomic.Int64 // changes wait while private exceeds it
	leave   func()       // gives up its share of the process's budget, if it has one
	onTight func()
}

// Start sets the limit, or takes a share of the process's budget if maxBytes is 0. That share shrinks
// when other filters are opened. It calls onTight, which must not block, whenever Tight becomes true.
func (m *Memory) Start(maxBytes, fileBytes int64, onTight func()) {
	if m.onTight = onTight; maxBytes > 0 {
		m.setLimit(maxBytes, fileBytes)
		return
	}
	m.leave = budget.Process.Join(budget.Total(), fileBytes, func(share int64) {
		if m.setLimit(share, fileBytes); m.Tight() {
			onTight()
		}
	})
}

// LeaveBudget gives up the share, for a file that takes no more changes.
func (m *Memory) LeaveBudget() {
	if m.leave != nil {
		m.leave()
		m.leave = nil
	}
}

// Bytes returns how much is in use.
func (m *Memory) Bytes() int64 { return m.private.Load() }

func (m *Memory) setLimit(maxBytes, fileBytes int64) {
	// One more change may copy a whole segment.
	const segment = format.MaxSegmentPages * format.PageBytes
	limit := max(maxBytes, 2*segment) - segment
	if fileBytes <= maxBytes {
		limit = math.MaxInt64
	}
	m.limit.Store(limit)
}

// Exhausted reports whether changes must wait.
func (m *Memory) Exhausted() bool { return m.private.Load() > m.limit.Load() }

// Tight reports whether it is time to give pages back, so that changes can go on
// while that is done.
func (m *Memory) Tight() bool { return m.private.Load() > m.limit.Load()/2 }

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

// pagesPerCopy is how many pages of the file the system copies at once.
var pagesPerCopy = min(max(os.Getpagesize()/format.PageBytes, 1), format.MaxSegmentPages)

func (s *Set) markDirty(g segment, first, last int) {
	dirty, private := g.pageSets()
	copied := pageRange(first&^(pagesPerCopy-1), last|(pagesPerCopy-1))
	g.setPageSets(dirty|pageRange(first, last), private|copied)
	s.memory.private.Add((copied &^ private).bytes())
	if s.memory.Tight() {
		s.memory.onTight()
	}
}

package segments

import (
	"os"
	"sync"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/grid"
)

// inPlace is the way of changing a segment in the mapping. Each page that it touches becomes private and dirty.
// Its caller holds the segment's latch, and the segment has no list.
type inPlace struct {
	view   *View
	memory *Memory
	editor *grid.Editor
}

// apply makes operation number seq.
func (w *inPlace) apply(g segment, record format.Record, p grid.Place, seq uint64) Outcome {
	outcome := w.editor.Change(w.view.grid(p.Grid), &g.Tally, uint64(record), p)
	if outcome == grid.Changed {
		g.Seq = seq
	}
	w.noteTouched(g, p.Grid) // even an operation that fails may have moved free slots
	return Outcome(outcome)
}

// noteTouched marks the pages of segment i that the editor has just written as dirty.
func (w *inPlace) noteTouched(g segment, i int) {
	const sealLines = format.SealBytes / grid.LineBytes
	first, last := w.editor.Touched()
	if first > last {
		return
	}
	first, last = int(uint(first+sealLines)/grid.PageLines), int(uint(last+sealLines)/grid.PageLines)
	if dirty, _ := g.pageSets(); pageRange(first, last)&^dirty != 0 {
		w.takePages(i, first, last)
	}
}

// takePages makes some pages of segment i private and dirty. It has the system copy each, since the editor need
// not have written all that it touched, and a checkpoint relies on it that a private page cannot rot.
func (w *inPlace) takePages(i, first, last int) {
	segment := w.view.bytes(i)
	for page := first; page <= last; page++ {
		rewrite(&segment[page*format.PageBytes], 0)
	}
	w.markDirty(w.view.segment(i), first, last)
}

//go:noinline
func rewrite(b *byte, zero byte) { *b |= zero }

// systemPageBytes is how much of a mapping the system copies at once.
var systemPageBytes = os.Getpagesize()

func (w *inPlace) markDirty(g segment, first, last int) {
	pagesPerCopy := min(max(systemPageBytes/format.PageBytes, 1), format.MaxSegmentPages)
	dirty, private := g.pageSets()
	copied := pageRange(first&^(pagesPerCopy-1), last|(pagesPerCopy-1))
	g.setPageSets(dirty|pageRange(first, last), private|copied)
	w.memory.private.Add((copied &^ private).bytes())
	w.memory.signalIfTight()
}

// A tidier lets a policy clean up after a lookup. That moves free slots and changes no fingerprint, so it needs
// neither the log nor a turn among the changes.
type tidier struct {
	mu sync.Mutex
	inPlace
}

// tidy cleans up around a place, if that means no waiting.
func (t *tidier) tidy(p grid.Place) {
	// Where changes are buffered, a clean-up would take a page of memory to save a few slots' shift.
	if !t.memory.CoversFile() || !t.mu.TryLock() {
		return
	}
	defer t.mu.Unlock()
	v, g := t.view, t.view.segment(p.Grid)
	held, ok := g.tryLock()
	if !ok {
		return
	}
	if held.state() == Sound && v.buffer.Load() == nil {
		if err := v.guarded(p.Grid, func() {
			t.editor.Tidy(v.grid(p.Grid), p.Bucket)
			t.noteTouched(g, p.Grid)
		}); err != nil {
			v.faults.set(p.Grid, err)
			held = held.as(Unreadable)
		}
	}
	g.unlock(held)
}

package grid

import "math"

// MaxLines is the size of the largest grid that an Editor can change.
const MaxLines = 1023

// An Outcome says what an add or a delete did.
type Outcome uint8

const (
	// Changed means that one copy of the fingerprint was stored or removed.
	Changed Outcome = iota
	// Stuck means that the fingerprint has MaxCopies copies and stays that way.
	Stuck
	// Full means that an add found no free slot that it could reach without
	// overflowing an offset.
	Full
	// NotFound means that a delete found no copy of the fingerprint.
	NotFound
)

// A Tally is what an Editor must remember about a grid between changes. It is
// kept by the caller, outside the grid's bytes.
type Tally struct {
	Count   int32 // slots in use
	changes int32 // adds and deletes in this window
	shifted int32 // slots that those shifted
	review  int32 // the number of changes at which the window may be over
}

// An Editor changes grids under one policy, one change at a time.
type Editor struct {
	rule
	// Shifted counts the slots moved by Add and Delete, and Redistributed the
	// lines laid out anew.
	Shifted, Redistributed uint64

	// Editing is the grid whose latch Apply holds. It is for whoever recovers from a fault there.
	Editing int

	first, last int // the lines that the current change has written
	scratch     [MaxLines * LineBytes]byte
}

// NewEditor returns an editor that follows a policy.
func NewEditor(p Policy) *Editor { return &Editor{rule: rules[p]} }

// Touched returns a range of lines outside which the latest Add, Delete or Tidy
// wrote nothing. If it wrote nothing at all, first exceeds last.
func (e *Editor) Touched() (first, last int) { return e.first, e.last }

func (e *Editor) begin()      { e.first, e.last = math.MaxInt, -1 }
func (e *Editor) touch(i int) { e.first, e.last = min(e.first, i), max(e.last, i) }

// Change is Add or Delete, as the low bits of a record say.
func (e *Editor) Change(t Grid, tally *Tally, record uint64, p Place) Outcome {
	if record&OpAdd != 0 {
		return e.Add(t, tally, p.Bucket, p.Remainder)
	}
	return e.Delete(t, tally, p.Bucket, p.Remainder)
}

// Add stores a copy of rem in a bucket's run.
//
// A remainder that joins a run goes just before the run's last slot, which keeps
// its run end. One that starts a run brings a run end along.
func (e *Editor) Add(t Grid, tally *Tally, bucket int, rem uint32) Outcome {
	i := bucket >> 6
	e.first, e.last = i, i
	shifted, ok := e.addInLine(t, bucket, rem)
	if !ok {
		var outcome Outcome
		shifted, outcome = e.addAnywhere(t, bucket, rem)
		if outcome != Changed {
			return outcome
		}
	}
	l := t.line(i)
	l.setOccupied(l.occupied() | only(bucket))
	tally.Count++
	e.changed(t, tally, shifted)
	return Changed
}

func (e *Editor) addAnywhere(t Grid, bucket int, rem uint32) (shifted int, _ Outcome) {
	i := bucket >> 6
	occupied := t.line(i).occupied()
	at := t.afterRuns(i, occupied.below(bucket).count()+occupied.bit(bucket))
	c := cell{rem: rem}
	if occupied.has(bucket) {
		if at-t.start(i) >= MaxCopies && t.Count(bucket, rem) == MaxCopies {
			return 0, Stuck
		}
		at--
	} else {
		c.end = 1
		at = e.approach(t, i, at, t.w.home(bucket))
	}
	shifted, ok := e.insert(t, i, at, c)
	if !ok {
		return 0, Full
	}
	return shifted, Changed
}

// approach moves the place for a new run of line i as near its home as free
// slots allow. The starts that lie in the way move along.
func (e *Editor) approach(t Grid, i, at, home int) int {
	switch {
	case at < home:
		at = t.next(usedSlot, at, home)
		for m := i + 1; m < t.Lines() && t.start(m) < at; m++ {
			e.setStart(t, m, at)
		}
	case at > home && at == t.start(i):
		at = t.previous(usedSlot, home, at) + 1
		for m := i; m >= 0 && t.start(m) > at; m-- {
			e.setStart(t, m, at)
		}
	}
	return at
}

func (e *Editor) setStart(t Grid, i, slot int) {
	t.line(i).setOffset(slot - i*t.w.slots)
	e.touch(i)
}

// Delete removes a copy of rem from a bucket's run. The run's last remainder fills
// the hole, and its slot becomes free.
func (e *Editor) Delete(t Grid, tally *Tally, bucket int, rem uint32) Outcome {
	e.Tidy(t, bucket)
	freed, ok := t.deleteInLine(bucket, rem)
	if !ok {
		var outcome Outcome
		freed, outcome = e.deleteAnywhere(t, bucket, rem)
		if outcome != Changed {
			return outcome
		}
	}
	e.touch(bucket >> 6)
	shifted := 0
	if e.afterDelete != nil {
		shifted = e.afterDelete(e, t, bucket>>6, freed)
	}
	tally.Count--
	e.changed(t, tally, shifted)
	return Changed
}

func (e *Editor) deleteAnywhere(t Grid, bucket int, rem uint32) (freed int, _ Outcome) {
	first, last, ok := t.runOf(bucket)
	if !ok {
		return 0, NotFound
	}
	hole, copies := t.find(first, last, rem)
	if copies == 0 {
		return 0, NotFound
	}
	if copies >= MaxCopies {
		return 0, Stuck
	}
	w := t.w
	l, index := t.at(hole)
	l.setRemainder(w, index, t.remainder(last))
	l, index = t.at(last)
	l.setRemainder(w, index, 0)
	l.flipEnds(only(index))
	if last > first && t.remainder(last-1) != 0 {
		l, index = t.at(last - 1)
		l.flipEnds(only(index))
	} else {
		l = t.line(bucket >> 6)
		l.setOccupied(l.occupied() &^ only(bucket))
	}
	e.touchSlots(t, first, last)
	return last, Changed
}

func (e *Editor) touchSlots(t Grid, first, last int) {
	lo, _ := t.w.split(first)
	hi, _ := t.w.split(last)
	e.first, e.last = min(e.first, lo), max(e.last, hi)
}

// Tidy does what the policy asks for after a lookup in a bucket. It changes no
// fingerprint.
func (e *Editor) Tidy(t Grid, bucket int) {
	e.begin()
	if e.afterRead != nil {
		e.afterRead(e, t, bucket)
	}
}

// changed notes an add or a delete.
func (e *Editor) changed(t Grid, tally *Tally, shifted int) {
	e.Shifted += uint64(shifted)
	tally.shifted += int32(shifted)
	tally.changes++
	if tally.changes >= tally.review {
		e.review(t, tally)
	}
}

// review redistributes if that is due, and says when to look again.
func (e *Editor) review(t Grid, tally *Tally) {
	// The paper's slots/x is just the number of free slots. The floor keeps a
	// grid that is all but full from being laid out anew on every change.
	window := int32(e.Window * float64(max(t.Slots()-int(tally.Count), t.Slots()>>8)))
	if tally.changes >= window {
		if e.gaps != nil && float64(tally.shifted) >= e.Threshold*float64(tally.changes) {
			e.redistribute(t, 0, t.Lines(), e.gaps)
		}
		tally.changes, tally.shifted = 0, 0
	}
	// Each add shortens the window, so do not sleep through to its present end.
	tally.review = tally.changes + int32(float64(window-tally.changes)/(1+e.Window))
	if e.gaps == nil {
		tally.review = 1 << 10
	}
}

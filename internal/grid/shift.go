package grid

// insert puts c between the slots at-1 and at, on behalf of line i, by shifting
// slots toward a free one. It returns how many it shifted.
//
// It fails only if both ways are barred, each by the grid's edge or by an
// offset at its limit. Then every slot between the two bars is in use, so no
// other layout of the same fingerprints would have room either.
func (e *Editor) insert(t Grid, i, at int, c cell) (shifted int, ok bool) {
	right := t.next(freeSlot, at, t.Slots())
	if e.twoWay && right > at {
		// Shifting left lowers offsets, so favour it while this one is high.
		reach := right - at + int(e.Bias*float64(t.line(i).offset()))
		lo := max(at-reach, 0)
		if left := t.previous(freeSlot, lo, at); left >= lo && e.insertLeft(t, i, left, at-1, c) {
			return at - 1 - left, true
		}
	}
	if right < t.Slots() && e.insertRight(t, i, at, right, c) {
		return right - at, true
	}
	left := t.previous(freeSlot, 0, at)
	return at - 1 - left, left >= 0 && e.insertLeft(t, i, left, at-1, c)
}

// insertRight puts c at slot lo, for line i, and shifts up to the free slot hi.
func (e *Editor) insertRight(t Grid, i, lo, hi int, c cell) bool {
	m := i + 1
	for ; m < t.Lines() && t.start(m) <= hi; m++ {
		if t.line(m).offset() == maxOffset {
			return false
		}
	}
	e.moveStarts(t, i+1, m, +1)
	e.shiftUp(t, lo, hi, c)
	return true
}

// insertLeft puts c at slot hi, for line i, and shifts down to the free slot lo.
func (e *Editor) insertLeft(t Grid, i, lo, hi int, c cell) bool {
	m := i
	for ; m >= 0 && t.start(m) > lo; m-- {
		if t.line(m).offset() == minOffset {
			return false
		}
	}
	e.moveStarts(t, m+1, i+1, -1)
	e.shiftDown(t, lo, hi, c)
	return true
}

// pullBack closes the slot that a delete in line i freed, as a plain quotient
// filter does: the runs that were pushed past it move back by one. It returns
// how many slots it shifted.
func (e *Editor) pullBack(t Grid, i, hole int) int {
	end := t.clusterEnd(hole+1, t.next(freeSlot, hole+1, t.Slots()))
	m := i + 1
	for m < t.Lines() && t.start(m) <= end && t.line(m).offset() > 0 {
		m++
	}
	e.moveStarts(t, i+1, m, -1)
	e.shiftDown(t, hole, end-1, cell{})
	return end - 1 - hole
}

// moveStarts adds delta to the offsets of the lines from lo to just below hi.
func (e *Editor) moveStarts(t Grid, lo, hi, delta int) {
	for m := lo; m < hi; m++ {
		l := t.line(m)
		l.setOffset(l.offset() + delta)
		e.touch(m)
	}
}

// shiftUp is line.shiftUp across lines. It drops what was at hi.
func (e *Editor) shiftUp(t Grid, lo, hi int, c cell) {
	w := t.w
	i, from := w.split(lo)
	last, to := w.split(hi)
	e.touch(i)
	e.touch(last)
	for ; i < last; i, from = i+1, 0 {
		c = t.line(i).shiftUp(w, from, w.slots-1, c)
	}
	t.line(i).shiftUp(w, from, to, c)
}

// shiftDown is line.shiftDown across lines. It drops what was at lo.
func (e *Editor) shiftDown(t Grid, lo, hi int, c cell) {
	w := t.w
	first, from := w.split(lo)
	i, to := w.split(hi)
	e.touch(first)
	e.touch(i)
	for ; i > first; i, to = i-1, w.slots-1 {
		c = t.line(i).shiftDown(w, 0, to, c)
	}
	t.line(i).shiftDown(w, from, to, c)
}

package grid

// redistribute lays out the runs of the lines from `from` to just below `to`
// anew, within the slots that those lines have now. Each run goes to its home,
// or as soon after the run before it as the rule allows, or, where the slots
// run out, as late as still leaves room for the runs after it.
//
// It reads from a copy of the chunk, and moves whole stretches of runs at once.
// If an offset would overflow, it puts the copy back.
func (e *Editor) redistribute(t Grid, from, to int, gaps gapRule) {
	w := t.w
	lo, hi := t.start(from), t.limit(to)
	if from == 0 {
		lo = 0
	}
	if lo == hi {
		return
	}
	e.touch(from)
	e.touch(to - 1)
	e.touchSlots(t, lo, hi-1)
	e.Redistributed += uint64(to - from)

	first, end := e.first*LineBytes, (e.last+1)*LineBytes
	old := Grid{e.scratch[:len(t.data)], w}
	copy(old.data[first:end], t.data[first:end])
	t.flipSlots(lo, old, lo, hi-lo)

	left := old.countUsed(lo, hi) // slots still to be placed
	marksPerSlot := uint64(e.Density * float64(hi-lo-left) / float64(hi-lo) * (1 << 32))
	var (
		line          = from // the next line whose start must be set
		fits          = true
		read, written = lo, lo // the slots after the last run, as it was and as it is
		marks         = int(uint64(from*w.slots) * marksPerSlot >> 32)
		held          struct{ from, to, n int } // a stretch that is not yet written
	)
	startLines := func(upTo int) {
		for ; line < upTo; line++ {
			offset := min(max(written, line*w.slots), hi-left) - line*w.slots
			fits = fits && minOffset <= offset && offset <= maxOffset
			t.line(line).setOffset(offset)
		}
	}
	for r := range old.runs(from, to) {
		startLines(r.bucket>>6 + 1)
		home := w.home(r.bucket)
		b := boundary{had: r.first - read, room: home + w.slots - written, marks: -marks}
		marks = int(uint64(home) * marksPerSlot >> 32)
		b.marks += marks

		at := min(max(written+gaps(b), home), hi-left)
		if at-r.first != held.to-held.from {
			t.flipSlots(held.to, old, held.from, held.n)
			held.from, held.to, held.n = r.first, at, 0
		}
		if held.n == 0 {
			held.from, held.to = r.first, at
		}
		read, written = r.last+1, at+r.len()
		held.n = read - held.from
		left -= r.len()
	}
	t.flipSlots(held.to, old, held.from, held.n)
	startLines(to)
	if !fits {
		copy(t.data[first:end], old.data[first:end])
	}
}

// flipSlots is line.flipSlots across lines.
func (t Grid) flipSlots(to int, src Grid, from, n int) {
	w := t.w
	for n > 0 {
		dst, i := t.at(to)
		l, j := src.at(from)
		k := min(n, w.slots-max(i, j))
		dst.flipSlots(w, i, l, j, k)
		to, from, n = to+k, from+k, n-k
	}
}

// countUsed counts the slots in use from lo to just below hi.
func (t Grid) countUsed(lo, hi int) int {
	_, free := t.find(lo, hi-1, 0)
	return hi - lo - free
}

package grid

// Most changes move nothing outside the bucket's own line. The routines here do
// those with sets of slots in place of searches, and with few branches. They
// report false, having changed nothing, where the general ones must take over.

// marksInLine returns a set of slots of line i such that, if k of the line's runs
// come before a bucket's, its n-th member is the first slot after those runs. A
// negative n, or one beyond the set, means that this slot is not in the line.
func (t Grid) marksInLine(i, k int) (marks bitset, n int) {
	w, l := t.w, t.line(i)
	offset := l.offset()
	if uint(offset+w.slots) >= uint(2*w.slots) {
		return 0, -1
	}
	// The start is the first mark, and the slot after each run end is another.
	// With a negative offset, the start and perhaps more lie in the line before.
	early := int(uint16(offset) >> 15)
	before := t.line(max(i-1, 0)).ends(w) >> ((w.slots + min(offset, 0)) & 63)
	first := max(offset, 0)
	return l.ends(w).from(first)<<1 | bitset(1-early)<<(first&63), k - early - before.count()
}

// addInLine is Add where a free slot lies in both the bucket's line and the
// stretch that belongs to it. Taking that one changes no offset.
func (e *Editor) addInLine(t Grid, bucket int, rem uint32) (shifted int, ok bool) {
	w, i := t.w, bucket>>6
	l := t.line(i)
	occupied, offset := l.occupied(), l.offset()
	joins := occupied.bit(bucket)
	marks, n := t.marksInLine(i, occupied.below(bucket).count()+joins)
	if uint(n) >= uint(marks.count()) {
		return 0, false
	}
	at, home := marks.nth(n)-joins, w.home(bucket&63)
	if at-offset >= MaxCopies-1 || at == offset && at > home {
		return 0, false // it may be stuck, or the start may move back
	}
	limit := w.slots
	if i+1 < t.Lines() {
		limit += min(t.line(i+1).offset(), 0)
	}
	free := l.free(w)
	at = max(at, min(home, (^free).from(at).first()))
	if at > limit {
		return 0, false
	}
	free = free.below(limit)

	c := cell{rem, bitset(1 - joins)}
	if right := free.from(at); right != 0 {
		shifted = right.first() - at
		l.shiftUp(w, at, right.first(), c)
	} else if left := free.from(max(offset, 0)); left != 0 && e.twoWay {
		shifted = at - 1 - left.last()
		l.shiftDown(w, left.last(), at-1, c)
	} else {
		return 0, false
	}
	return shifted, true
}

// deleteInLine is the first half of Delete for a run that lies in its bucket's
// line. It returns the slot that it freed.
func (t Grid) deleteInLine(bucket int, rem uint32) (freed int, ok bool) {
	w, i := t.w, bucket>>6
	l := t.line(i)
	occupied := l.occupied()
	marks, n := t.marksInLine(i, occupied.below(bucket).count())
	if n < 0 || n+1 >= marks.count() || !occupied.has(bucket) {
		return 0, false
	}
	first := marks.nth(n)
	last := marks.from(first+1).first() - 1
	found := l.match(w, rem, first, last)
	if found == 0 {
		return 0, false
	}
	// The slot before the last is the run's new end, unless the run is now empty.
	var goesOn bitset
	if l.remainder(w, max(last-1, 0)) != 0 {
		goesOn = 1
	}
	goesOn &= bitset(min(last-first, 1))
	moved := l.remainder(w, last)
	l.flipEnds(only(last) | goesOn<<((last-1)&63))
	l.setOccupied(occupied ^ (1-goesOn)<<(bucket&63))
	l.flipGroup(w, found.first(), uint64(rem^moved))
	l.flipGroup(w, last, uint64(moved))
	return i*w.slots + last, true
}

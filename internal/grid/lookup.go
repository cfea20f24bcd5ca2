package grid

// A Verdict is the answer of a kernel that may decline to give one. It is wider than a byte,
// which would take longer to get from a kernel to its caller.
type Verdict uint32

// The verdicts.
const (
	Absent Verdict = iota
	Present
	Undecided
)

// Contains reports whether a bucket's run holds rem. Where the grid's
// structure makes no sense, it reports true.
func (t Grid) Contains(bucket int, rem uint32) bool {
	w := t.w
	if w.kernels {
		if v := probeGrid(t.data, w, bucket, rem); v != Undecided {
			return v == Present
		}
	}
	first, last, ok := t.runOf(bucket)
	if !ok || last < 0 {
		return ok
	}
	// Most runs are one group or less, and lie in one line.
	l, index := t.at(first)
	if n := last - first + 1; n <= w.lanes && index+n <= w.slots {
		return w.equalLanes(l.group(w, index), rem)<<(-n*w.r&63) != 0
	}
	_, copies := t.find(first, last, rem)
	return copies > 0
}

// Count returns the number of copies of rem in a bucket's run. Where the
// grid's structure makes no sense, it returns 1.
func (t Grid) Count(bucket int, rem uint32) int {
	first, last, ok := t.runOf(bucket)
	if !ok {
		return 0
	}
	if last < 0 {
		return 1
	}
	_, copies := t.find(first, last, rem)
	return min(copies, MaxCopies)
}

// runOf is locateRun for the run of a bucket, if the bucket has one.
func (t Grid) runOf(bucket int) (first, last int, ok bool) {
	i := bucket >> 6
	l := t.line(i)
	occupied := l.occupied()
	if !occupied.has(bucket) {
		return 0, 0, false
	}
	first, last = t.locateRun(i*t.w.slots+l.offset(), occupied.below(bucket).count())
	return first, last, true
}

// find counts the slots from first to last that hold rem, and returns the first.
func (t Grid) find(first, last int, rem uint32) (slot, copies int) {
	w := t.w
	i, index := w.split(first)
	for base := first - index; base <= last; i, index, base = i+1, 0, base+w.slots {
		if found := t.line(i).match(w, rem, index, min(last-base, w.slots-1)); found != 0 {
			if copies == 0 {
				slot = base + found.first()
			}
			copies += found.count()
		}
	}
	return slot, copies
}

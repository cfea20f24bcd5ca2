package grid

// A Grid is a view of some lines. Zeroed lines are an empty grid.
type Grid struct {
	data []byte
	w    *width
}

// New returns the grid of r-bit remainders that is stored in data, whose
// length must be a multiple of LineBytes.
func New(data []byte, r int) Grid { return Grid{data, &widths[r]} }

// Lines returns the number of lines in the grid.
func (t Grid) Lines() int { return len(t.data) >> 6 }

// Slots returns the number of slots in the grid.
func (t Grid) Slots() int { return t.Lines() * t.w.slots }

func (t Grid) line(i int) *line { return (*line)(t.data[i*LineBytes : (i+1)*LineBytes]) }

// at returns the line that holds a slot, and the slot's index in it.
func (t Grid) at(slot int) (*line, int) {
	i, index := t.w.split(slot)
	return t.line(i), index
}

func (t Grid) remainder(slot int) uint32 {
	l, index := t.at(slot)
	return l.remainder(t.w, index)
}

// start returns the slot from which the runs of line i are counted.
func (t Grid) start(i int) int { return i*t.w.slots + t.line(i).offset() }

// limit returns the slot before which the runs of the lines before i all end.
// Unlike start, it accepts i == t.Lines().
func (t Grid) limit(i int) int {
	if i == t.Lines() {
		return t.Slots()
	}
	return t.start(i)
}

// locateRun skips k runs from a slot and returns the stretch that the next run
// takes up, together with any free slots before it. If there is no such run,
// which only a damaged grid allows, last is negative.
func (t Grid) locateRun(slot, k int) (first, last int) {
	w := t.w
	first = slot
	for uint(slot) < uint(t.Slots()) {
		// Look at the run ends of up to 64 slots, from two lines.
		i, index := w.split(slot)
		ends := t.line(i).ends(w) >> (index & 63)
		if i+1 < t.Lines() {
			ends |= t.line(i+1).ends(w) << ((w.slots - index) & 63)
		}
		n := ends.count()
		if k < n {
			end := ends.nth(k)
			if k > 0 {
				first = slot + ends.below(end).last() + 1
			}
			return first, slot + end
		}
		if n > 0 {
			first = slot + ends.last() + 1
		}
		k -= n
		slot += min(64, 2*w.slots-index)
	}
	return 0, -1
}

// afterRuns returns the slot that follows the first n runs of line i.
func (t Grid) afterRuns(i, n int) int {
	if n == 0 {
		return t.start(i)
	}
	_, last := t.locateRun(t.start(i), n-1)
	return last + 1
}

// The searches below take one of these, to say which slots they are after.
const (
	freeSlot = bitset(0)
	usedSlot = ^bitset(0)
)

// next returns the first slot of a kind from lo to just below hi, or else hi.
func (t Grid) next(kind bitset, lo, hi int) int {
	w := t.w
	i, index := w.split(lo)
	for base := lo - index; base < hi; i, index, base = i+1, 0, base+w.slots {
		if found := ((t.line(i).free(w) ^ kind) & w.allSlots).from(index); found != 0 {
			return min(base+found.first(), hi)
		}
	}
	return hi
}

// previous returns the last slot of a kind from lo to just below hi, or else
// lo-1.
func (t Grid) previous(kind bitset, lo, hi int) int {
	if hi <= lo {
		return lo - 1
	}
	w := t.w
	i, index := w.split(hi - 1)
	for base := hi - 1 - index; base+w.slots > lo; i, index, base = i-1, w.slots-1, base-w.slots {
		if found := (t.line(i).free(w) ^ kind) & between(0, index); found != 0 {
			return max(base+found.last(), lo-1)
		}
	}
	return lo - 1
}

// clusterEnd takes a slot at which no run is under way, and returns the first
// such slot from there on that no later run was pushed past. It gives up at hi.
func (t Grid) clusterEnd(slot, hi int) int {
	for slot < hi {
		// Jump over all the runs whose homes are behind us.
		bucket := t.w.firstBucketFrom(slot)
		i := bucket >> 6
		if i >= t.Lines() {
			break
		}
		next := t.afterRuns(i, t.line(i).occupied().below(bucket).count())
		if next <= slot {
			return slot
		}
		slot = next
	}
	return hi
}

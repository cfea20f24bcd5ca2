package grid

import "fmt"

// Check verifies the grid's structure and returns the number of slots in use.
// It is safe on any bytes.
func (t Grid) Check() (count int, err error) {
	if count, err = t.checkSlots(); err != nil {
		return 0, err
	}
	return count, t.checkStarts()
}

// checkSlots verifies that the slots in use form whole runs.
func (t Grid) checkSlots() (count int, err error) {
	w := t.w
	var open bitset // 1 if a run goes on from the line before
	for i := range t.Lines() {
		l := t.line(i)
		used, ends := l.used(w), l.ends(w)
		if bad := ends &^ used; bad != 0 {
			return 0, fmt.Errorf("line %d: slot %d is free but ends a run", i, bad.first())
		}
		inner := used &^ ends
		if bad := (inner<<1 | open) & w.allSlots &^ used; bad != 0 {
			return 0, fmt.Errorf("line %d: slot %d is free but inside a run", i, bad.first())
		}
		open = bitset(inner.bit(w.slots - 1))
		count += used.count()
	}
	if open != 0 {
		return 0, fmt.Errorf("line %d: the last run has no end", t.Lines()-1)
	}
	return count, nil
}

// checkStarts verifies that each line's start lies between two runs, and has as
// many run ends before it as the earlier lines have occupied buckets.
func (t Grid) checkStarts() error {
	w := t.w
	var (
		runs, previous int
		counted, ended int // lines whose run ends are summed up, and that sum
	)
	for i := range t.Lines() + 1 {
		start := t.limit(i)
		if start < previous || start > t.Slots() {
			return fmt.Errorf("line %d: starts at slot %d, outside %d to %d", i, start, previous, t.Slots())
		}
		ends := 0
		if start > 0 {
			m, index := w.split(start - 1)
			for ; counted < m; counted++ {
				ended += t.line(counted).ends(w).count()
			}
			l := t.line(m)
			if !l.ends(w).has(index) && l.remainder(w, index) != 0 {
				return fmt.Errorf("line %d: starts at slot %d, inside a run", i, start)
			}
			ends = ended + l.ends(w).below(index+1).count()
		}
		if ends != runs {
			return fmt.Errorf("before line %d: %d occupied buckets but %d run ends", i, runs, ends)
		}
		if i < t.Lines() {
			runs += t.line(i).occupied().count()
		}
		previous = start
	}
	return nil
}

// exceeds reports whether any remainder is above limit. Those are the ones whose
// lane overflows when what limit lacks of the largest remainder is added to it.
func (t Grid) exceeds(limit uint64) bool {
	w := t.w
	lack, lows := (w.mask-limit)*w.ones, w.highs-w.ones
	var carries uint64
	for i := 0; lack != 0 && i < t.Lines(); i++ {
		l := t.line(i)
		for slot := 0; slot < w.slots; slot += w.lanes {
			group := l.group(w, slot)
			carries |= group&lack | (group|lack)&(group&lows+lack&lows)
		}
	}
	return carries&w.highs != 0
}

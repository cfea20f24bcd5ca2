package grid

import (
	"iter"
	"slices"
)

// An Entry is a bucket and a remainder. Entries order as fingerprints do.
type Entry uint64

// NewEntry returns the entry for a remainder in a bucket.
func NewEntry(bucket int, rem uint32) Entry { return Entry(bucket)<<32 | Entry(rem) }

// Bucket returns the entry's bucket.
func (e Entry) Bucket() int { return int(e >> 32) }

// Remainder returns the entry's remainder.
func (e Entry) Remainder() uint32 { return uint32(e) }

// A run is a bucket and the slots that its remainders take up.
type run struct{ bucket, first, last int }

func (r run) len() int { return r.last - r.first + 1 }

// runs yields the runs of the lines from `from` to just below `to`, in order.
func (t Grid) runs(from, to int) iter.Seq[run] {
	return func(yield func(run) bool) {
		w := t.w
		i, index := w.split(t.start(from))
		base := (i - 1) * w.slots // first slot of the line that the sets describe
		var used, ends bitset     // the slots of that line that are still to come
		advance := func() {
			l := t.line(i)
			used, ends = l.used(w).from(index), l.ends(w).from(index)
			i, index, base = i+1, 0, base+w.slots
		}
		for m := from; m < to; m++ {
			for buckets := t.line(m).occupied(); buckets != 0; buckets = buckets.withoutFirst() {
				for used == 0 {
					advance()
				}
				first := base + used.first()
				for ends == 0 {
					advance()
				}
				last := ends.first()
				used, ends = used.from(last+1), ends.withoutFirst()
				if !yield(run{m*LineBuckets + buckets.first(), first, base + last}) {
					return
				}
			}
		}
	}
}

// AppendEntries appends everything in the grid to dst, in ascending order.
func (t Grid) AppendEntries(dst []Entry) []Entry {
	w := t.w
	var (
		owner   = -1   // the line that the current run belongs to
		buckets bitset // its buckets from the current run's on
		first   = len(dst)
	)
	for i := range t.Lines() {
		l := t.line(i)
		ends := l.ends(w)
		for used := l.used(w); used != 0; used = used.withoutFirst() {
			for buckets == 0 {
				owner++
				buckets = t.line(owner).occupied()
			}
			index := used.first()
			dst = append(dst, NewEntry(owner*LineBuckets+buckets.first(), l.remainder(w, index)))
			buckets &= buckets - bitset(ends.bit(index))
		}
	}
	SortNearlySorted(dst[first:])
	return dst
}

// SortNearlySorted sorts values that are mostly near their places already, in
// linear time if they are and in n log n time if they are not.
func SortNearlySorted[T ~uint64](values []T) {
	budget := 8 * len(values)
	for i := 1; i < len(values); i++ {
		v, j := values[i], i
		for ; j > 0 && values[j-1] > v; j-- {
			values[j] = values[j-1]
		}
		values[j] = v
		budget -= i - j
		if budget < 0 {
			slices.Sort(values)
			return
		}
	}
}

// Tombstones counts the free slots that a later run was pushed past.
func (t Grid) Tombstones() int {
	n, gap := 0, 0
	for r := range t.runs(0, t.Lines()) {
		n += max(r.first-max(gap, t.w.home(r.bucket)), 0)
		gap = r.last + 1
	}
	return n
}

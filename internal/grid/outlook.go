package grid

import "math/bits"

// ShortRun is the most slots in a run of a grid whose Outlook has ShortRuns set.
const ShortRun = 16

// An Outlook is what can be said of changes to a grid without a look at their lines.
type Outlook struct {
	// SafeAdds is a number of adds that no offset can bar, whatever deletes come between them. Those fail
	// only if there is no free slot. An add need move no start by more than one slot, and if some layout of the
	// fingerprints has room, an Editor finds room.
	SafeAdds int32
	// ShortRuns says that no fingerprint has many copies, as is so unless keys repeat.
	ShortRuns bool
}

// Outlook reads the whole grid.
func (t Grid) Outlook() Outlook {
	var (
		w                       = t.w
		farthest, open, longest int // the last two count slots that are in a run and do not end it
		long                    bitset
	)
	for i := range t.Lines() {
		l := t.line(i)
		farthest = max(farthest, l.offset(), -l.offset())
		inner := l.used(w) &^ l.ends(w)
		first := bits.TrailingZeros64(^uint64(inner))
		longest = max(longest, open+first)
		if first == w.slots {
			open += first
		} else {
			open = bits.LeadingZeros64(^(uint64(inner) << (-w.slots & 63)))
		}
		inner &= inner >> 1
		inner &= inner >> 2
		inner &= inner >> 4
		long |= inner & (inner >> 8) // which has a bit for every 16 in a row
	}
	return Outlook{int32(maxOffset - farthest), long == 0 && longest < ShortRun}
}

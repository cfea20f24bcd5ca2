package grid

// A spread says how to fetch eight adjacent remainders into the 32-bit lanes of a
// vector. Its halves are loaded from two places in the line, and shuffled apart.
type spread struct {
	shuffle [32]uint8 // for each byte of the vector, the byte of its half to take
	masks   [8]uint32 // the bits of each lane that are its remainder
	from    [2]uint8  // the bytes of the line at which the halves are loaded
}

// maxSpreadWidth is the widest remainder that fits four bytes wherever it begins.
const maxSpreadWidth = 25

// newSpreads returns the spreads of all of a line's slots, or none if r is too wide.
func newSpreads(w *width) []spread {
	if w.r > maxSpreadWidth {
		return nil
	}
	spreads := make([]spread, (w.slots+7)/8)
	for slot := range w.slots {
		s, lane := &spreads[slot/8], slot%8
		if lane%4 == 0 {
			s.from[lane/4] = uint8(min(w.bit(slot)/8, LineBytes-16))
		}
		s.masks[lane] = uint32(w.mask) << (w.bit(slot) % 8)
		for i := range 4 {
			s.shuffle[4*lane+i] = uint8(w.bit(slot)/8+i) - s.from[lane/4]
		}
	}
	return spreads
}

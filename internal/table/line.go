package table

import "encoding/binary"

// A line is read and written as eight little-endian words. No method reaches
// outside it.
type line [LineBytes]byte

func (l *line) word(i int) uint64       { return binary.LittleEndian.Uint64(l[i&7*8:]) }
func (l *line) setWord(i int, x uint64) { binary.LittleEndian.PutUint64(l[i&7*8:], x) }

func (l *line) occupied() bitset     { return bitset(l.word(0)) }
func (l *line) setOccupied(s bitset) { l.setWord(0, uint64(s)) }

func (l *line) offset() int { return int(int16(l.word(1))) }
func (l *line) setOffset(offset int) {
	l.setWord(1, l.word(1)&^0xffff|uint64(uint16(offset)))
}

func (l *line) ends(w *width) bitset {
	return bitset(l.word(1)>>16|l.word(2)<<48) & w.allSlots
}

// flipEnds inverts the run-end bit of each slot in s.
func (l *line) flipEnds(s bitset) {
	l.setWord(1, l.word(1)^uint64(s)<<16)
	if s >>= 48; s != 0 {
		l.setWord(2, l.word(2)^uint64(s))
	}
}

// locate returns the byte at which to load the remainders from slot i on, and
// the number of bits to shift the loaded word down by.
func (w *width) locate(i int) (at, shift uint) {
	bit := uint(w.firstBit + i*w.r)
	// This is min(bit/8, 56), for which the compiler would emit a branch.
	over := int(bit>>3) - (LineBytes - 8)
	at = uint(LineBytes - 8 + over&(over>>63))
	return at, (bit - at*8) & 63
}

// group returns the remainders from slot i on, the first in the lowest lane.
func (l *line) group(w *width, i int) uint64 {
	at, shift := w.locate(i)
	return binary.LittleEndian.Uint64(l[at:]) >> shift
}

// flipGroup XORs x into the remainders from slot i on.
func (l *line) flipGroup(w *width, i int, x uint64) {
	at, shift := w.locate(i)
	binary.LittleEndian.PutUint64(l[at:], binary.LittleEndian.Uint64(l[at:])^x<<shift)
}

func (l *line) remainder(w *width, i int) uint32 { return uint32(l.group(w, i) & w.mask) }

func (l *line) setRemainder(w *width, i int, rem uint32) {
	l.flipGroup(w, i, uint64(l.remainder(w, i)^rem))
}

// free returns the line's free slots.
func (l *line) free(w *width) bitset { return l.match(w, 0) }

// used returns the line's slots that hold a remainder.
func (l *line) used(w *width) bitset { return w.allSlots &^ l.free(w) }

// match returns the line's slots that hold rem.
func (l *line) match(w *width, rem uint32) bitset {
	if w.vector {
		return match8(l, uint8(rem))
	}
	var found bitset
	packed, lanes := uint((w.lanes-1)*(w.r-1)), between(0, w.lanes-1)
	for i := 0; i < w.slots; i += w.lanes {
		equal := w.equalLanes(l.group(w, i), rem) >> (uint(w.r-1) & 63)
		found |= bitset(equal*w.gather>>(packed&63)) & lanes << (i & 63)
	}
	return found & w.allSlots
}

// A cell is the contents of a slot.
type cell struct {
	rem uint32
	end bitset // 1 if the slot ends a run, else 0
}

// shiftUp moves the slots from lo to just below hi up by one and puts c at lo.
// It returns what was at hi.
func (l *line) shiftUp(w *width, lo, hi int, c cell) (out cell) {
	ends := l.ends(w)
	if w.vector {
		out.rem = uint32(shiftUp8(l, uint8(lo), uint8(hi), uint8(c.rem)))
	} else {
		out.rem = l.remainder(w, hi)
		from, to := w.firstBit+lo*w.r, w.firstBit+(hi+1)*w.r-1
		moved, carry := between(from, 63), uint64(0)
		for i := from >> 6; i <= to>>6; i++ {
			if i == to>>6 {
				moved &= between(0, to)
			}
			old := l.word(i)
			l.setWord(i, blend(old, old<<(w.r&63)|carry, moved))
			moved, carry = between(0, 63), old>>(-w.r&63)
		}
		l.setRemainder(w, lo, c.rem)
	}
	l.flipEnds((ends ^ (ends.from(lo)<<1 | c.end<<(lo&63))) & between(lo, hi))
	out.end = bitset(ends.bit(hi))
	return out
}

// shiftDown moves the slots from just above lo to hi down by one and puts c at
// hi. It returns what was at lo.
func (l *line) shiftDown(w *width, lo, hi int, c cell) (out cell) {
	ends := l.ends(w)
	if w.vector {
		out.rem = uint32(shiftDown8(l, uint8(lo), uint8(hi), uint8(c.rem)))
	} else {
		out.rem = l.remainder(w, lo)
		from, to := w.firstBit+lo*w.r, w.firstBit+(hi+1)*w.r-1
		moved, carry := between(0, to), uint64(0)
		for i := to >> 6; i >= from>>6; i-- {
			if i == from>>6 {
				moved = moved.from(from)
			}
			old := l.word(i)
			l.setWord(i, blend(old, old>>(w.r&63)|carry, moved))
			moved, carry = between(0, 63), old<<(-w.r&63)
		}
		l.setRemainder(w, hi, c.rem)
	}
	l.flipEnds((ends ^ ((ends >> 1).below(hi) | c.end<<(hi&63))) & between(lo, hi))
	out.end = bitset(ends.bit(lo))
	return out
}

// blend returns old with the chosen bits taken from fresh.
func blend(old, fresh uint64, chosen bitset) uint64 { return old ^ (old^fresh)&uint64(chosen) }

// flipSlots XORs n slots of src, from its slot j on, into l from slot i on.
// That copies them where l's slots are free, and frees them where they are equal.
func (l *line) flipSlots(w *width, i int, src *line, j, n int) {
	l.flipEnds((src.ends(w) >> (j & 63)).below(n) << (i & 63))
	for k := 0; k < n; k += w.lanes {
		lanes := between(0, min(w.lanes, n-k)*w.r-1)
		l.flipGroup(w, i+k, src.group(w, j+k)&uint64(lanes))
	}
}

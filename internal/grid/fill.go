package grid

// Fill replaces the grid's contents with entries, which must be in ascending
// order and hold no more than MaxCopies of each. It reports whether they fit,
// which is exactly when adding them one by one would succeed.
func (t Grid) Fill(entries []Entry) bool {
	clear(t.data)
	counts := make([]int32, t.Lines())
	for _, e := range entries {
		counts[e.Bucket()>>6]++
	}
	if !t.planStarts(counts) {
		return false
	}
	p := packer{t: t}
	for i, n := range counts {
		p.skipTo(t.start(i))
		var occupied bitset
		for j, e := range entries[:n] {
			occupied |= only(e.Bucket())
			p.put(e.Remainder(), j+1 == int(n) || entries[j+1].Bucket() != e.Bucket())
		}
		t.line(i).setOccupied(occupied)
		entries = entries[n:]
	}
	p.skipTo(t.Slots())
	return true
}

// planStarts sets the offsets of an empty grid so that line i has room for
// counts[i] remainders, or reports that no offsets can do that.
//
// Crowded lines could spill all to the right or all to the left. Halfway between
// the two keeps offsets smallest, and so most runs in their own line.
func (t Grid) planStarts(counts []int32) bool {
	s := t.w.slots
	type bounds struct{ spillLeft, latest int32 }
	backward := make([]bounds, len(counts))
	spillLeft, latest := t.Slots(), t.Slots()
	for i := len(counts) - 1; i >= 0; i-- {
		spillLeft = min(spillLeft-int(counts[i]), i*s)
		latest = min(latest-int(counts[i]), i*s+maxOffset)
		backward[i] = bounds{int32(spillLeft), int32(latest)}
	}
	spillRight, earliest := 0, 0
	for i, b := range backward {
		spillRight, earliest = max(spillRight, i*s), max(earliest, i*s+minOffset)
		if earliest > int(b.latest) {
			return false
		}
		start := min(max((spillRight+int(b.spillLeft))>>1, earliest), int(b.latest))
		t.line(i).setOffset(start - i*s)
		spillRight, earliest = spillRight+int(counts[i]), earliest+int(counts[i])
	}
	return true
}

// A packer writes the slots of an empty grid from first to last, a whole line
// at a time.
type packer struct {
	t           Grid
	line, index int // the next slot
	ends        bitset
	rems        [64]uint32
}

func (p *packer) put(rem uint32, end bool) {
	p.rems[p.index&63] = rem
	var bit bitset
	if end {
		bit = 1
	}
	p.ends |= bit << (p.index & 63)
	p.index++
	if p.index == p.t.w.slots {
		p.flush()
	}
}

// skipTo leaves the slots up to the given one free.
func (p *packer) skipTo(slot int) {
	line, index := p.t.w.split(slot)
	for p.line < line {
		p.flush()
	}
	p.index = index
}

func (p *packer) flush() {
	l := p.t.line(p.line)
	l.pack(p.t.w, p.rems[:p.t.w.slots])
	l.flipEnds(p.ends)
	p.line, p.index, p.ends, p.rems = p.line+1, 0, 0, [64]uint32{}
}

// pack writes all the remainders of a line whose slots are free.
func (l *line) pack(w *width, rems []uint32) {
	i, filled := w.firstBit>>6, w.firstBit&63
	word := l.word(i)
	for _, rem := range rems {
		word |= uint64(rem) << (filled & 63)
		filled += w.r
		if filled >= 64 {
			l.setWord(i, word)
			i, filled = i+1, filled-64
			word = uint64(rem) >> ((w.r - filled) & 63)
		}
	}
}

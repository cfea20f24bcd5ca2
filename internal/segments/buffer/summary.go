package buffer

const (
	lineBytes = 64
	// lineEntries is how many entries a line is meant for. Under 2% of lookups then find their bits set by others.
	lineEntries = 48
)

// place returns where a fingerprint's word is in a summary of so many lines, and its bits.
func (b *Buffer) place(segment int, lines uint32, fingerprint uint64) (at int, mask uint64) {
	h := fingerprint * 0x9e3779b97f4a7c15
	word := int(h >> 32 * uint64(lines) >> 29)
	at = (word>>3*len(b.lines)+segment)*lineBytes + word&7*8
	return at, 1<<(h>>8&63) | 1<<(h>>14&63) | 1<<(h>>20&63) | 1<<(h>>26&63)
}

// MayHold reports whether a segment's list may have a change to a fingerprint.
func (b *Buffer) MayHold(segment int, fingerprint uint64) bool {
	lines := b.lines[segment].Load()
	if lines == 0 {
		return false
	}
	at, mask := b.place(segment, lines, fingerprint)
	return mask&^le.Uint64(b.summaries[at:]) == 0
}

// HasChanges reports whether a segment's list has any. It needs no latch.
func (b *Buffer) HasChanges(segment int) bool { return b.lines[segment].Load() != 0 }

func (b *Buffer) note(segment int, lines uint32, fingerprint uint64) {
	at, mask := b.place(segment, lines, fingerprint)
	le.PutUint64(b.summaries[at:], le.Uint64(b.summaries[at:])|mask)
}

// summarize makes a segment's summary anew. It never shrinks, as the list is likely to grow as long again.
func (b *Buffer) summarize(segment int) {
	l := &b.lists[segment]
	if l.entries == 0 {
		b.lines[segment].Store(0)
		return
	}
	for l.lines < b.mostLines && int(l.entries) > int(l.lines)*lineEntries {
		l.lines = min(max(2*l.lines, 1), b.mostLines)
	}
	for touched := b.linesTouched.Load(); touched < int64(l.lines); touched = b.linesTouched.Load() {
		b.linesTouched.CompareAndSwap(touched, int64(l.lines))
	}
	for line := range int(l.lines) {
		clear(b.summaries[(line*len(b.lines)+segment)*lineBytes:][:lineBytes])
	}
	first := uint64(segment) * b.span
	for entry := range b.entries(l) {
		b.note(segment, l.lines, first+entry>>1)
	}
	b.lines[segment].Store(l.lines)
}

package grid

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// A block is some lines and then a trailer: the number of lines in four
// bytes, r in one, and the version in one. With no lines it answers "maybe".
const (
	trailerBytes = 6
	blockVersion = 1

	// MinBlockBits is the fewest bits per key that the narrowest remainders fit.
	MinBlockBits = 9
	// MaxBlockBits is the most with which building takes under 16 bytes a key.
	MaxBlockBits = 28

	// blockLoad is the percentage of slots in use, where the budget allows. The
	// few free ones stop offsets from drifting, so that a lookup finds its run in
	// the lines that it fetches first.
	blockLoad = 97
	// maxBlockLines keeps every slot and bucket number within an int32.
	maxBlockLines = 1 << 24
)

// BlockContains reports whether a block may hold a hash. It is safe on any
// bytes, at any alignment, and reports true for those that it does not understand.
func BlockContains(block []byte, hash uint64) bool { return blockContains(block, hash) }

func blockContainsInGo(block []byte, hash uint64) bool {
	t, ok := openBlock(block)
	return !ok || t.Contains(t.place(hash))
}

func openBlock(block []byte) (_ Grid, ok bool) {
	size := len(block) - trailerBytes
	if size <= 0 {
		return Grid{}, false
	}
	trailer := block[size:]
	lines, r := uint64(binary.LittleEndian.Uint32(trailer)), trailer[4]
	if trailer[5] != blockVersion || r < MinWidth || r > MaxWidth || lines*LineBytes != uint64(size) {
		return Grid{}, false
	}
	return New(block[:size], int(r)), true
}

// place spreads hashes evenly over the buckets and remainders, keeping their order.
func (t Grid) place(hash uint64) (bucket int, rem uint32) {
	whole, fraction := bits.Mul64(hash, uint64(len(t.data))) // a bucket to a byte
	rest, _ := bits.Mul64(fraction, t.w.mask)
	return int(whole), uint32(rest) + 1
}

// AppendBlock appends a block of the hashes in chunks to dst. The budget,
// bitsPerKey, must be from MinBlockBits to MaxBlockBits.
func AppendBlock(dst []byte, chunks [][]uint64, bitsPerKey int) []byte {
	n := 0
	for _, hashes := range chunks {
		n += len(hashes)
	}
	r, lines := blockShape(int64(n), int64(bitsPerKey))
	if lines > maxBlockLines {
		return appendTrailer(dst, r, 0)
	}
	size := int(lines) * LineBytes
	block := slices.Grow(dst, size+trailerBytes)[:len(dst)+size]
	t := New(block[len(dst):], r)
	if !t.scatter(chunks, n) && !t.fillCrowded(chunks) {
		return appendTrailer(dst, r, 0)
	}
	return appendTrailer(block, r, t.Lines())
}

func appendTrailer(dst []byte, r, lines int) []byte {
	return append(binary.LittleEndian.AppendUint32(dst, uint32(lines)), byte(r), blockVersion)
}

// blockShape returns the widest r, and the lines, that hold n keys within a
// budget. A block of few keys is rounded up to a whole line instead, as it would
// otherwise lose several bits of r to save a few bytes.
func blockShape(n, bitsPerKey int64) (r int, lines int64) {
	const fewKeys = 1024
	budget := func(n int64) int64 { return (n*bitsPerKey/8 - trailerBytes) / LineBytes }
	needed := func(n, percent int64) int64 {
		perLine := int64(LineSlots(r)) * percent
		return (100*n + perLine - 1) / perLine
	}
	m := max(n, fewKeys)
	for r = MaxWidth; r > MinWidth && needed(m, 100) > budget(m); {
		r--
	}
	return r, max(min(needed(n, blockLoad), budget(n)), needed(n, 100), 1)
}

// A cursor counts a bucket's hashes, and then says where the next of them goes,
// from its line's start. A run fills from its last slot, which gets the run end.
type cursor = uint8

const cursorAtEnd cursor = 1 << 7

// scatter replaces the grid's contents with n hashes, by a counting sort whose
// output is the slots themselves. It reports false if a line is too crowded for
// its cursors, which takes ten standard deviations.
func (t Grid) scatter(chunks [][]uint64, n int) bool {
	clear(t.data)
	cursors := make([]cursor, len(t.data))
	for _, hashes := range chunks {
		for _, hash := range hashes {
			bucket, _ := bits.Mul64(hash, uint64(len(cursors)))
			cursors[bucket]++
		}
	}
	starts := make([]int32, t.Lines())
	for i := range starts {
		occupied, count := sumCursors((*[LineBuckets]cursor)(cursors[i*LineBuckets:]))
		t.line(i).setOccupied(occupied)
		starts[i] = int32(count)
		n -= count
	}
	if n != 0 || !t.planStarts(starts) {
		return false
	}
	for i := range starts {
		starts[i] = int32(t.start(i))
	}
	for _, hashes := range chunks {
		t.scatterChunk(hashes, cursors, starts)
	}
	return true
}

// sumCursors turns the counts of a line's buckets into the ends of their runs,
// eight at a time. Its count falls short of the truth if a cursor overflows.
func sumCursors(cursors *[LineBuckets]cursor) (occupied bitset, count int) {
	const gatherHighs = 0x0002040810204081 // times the high bits, packs them in the top byte
	var sums, seen uint64
	for i := 0; i < LineBuckets; i += 8 {
		counts := binary.LittleEndian.Uint64(cursors[i:])
		occupied |= bitset((counts+(byteHighs-byteOnes))&byteHighs*gatherHighs>>56) << i
		sums = (counts + sums>>56) * byteOnes
		seen |= counts | sums
		binary.LittleEndian.PutUint64(cursors[i:], sums|byteHighs)
	}
	if seen&byteHighs != 0 {
		return 0, 0
	}
	return occupied, int(sums >> 56)
}

// scatterChunk writes each hash to the slot that its bucket's cursor names.
func (t Grid) scatterChunk(hashes []uint64, cursors []cursor, starts []int32) {
	if t.w.kernels {
		scatterHashes(t.data, t.w, hashes, cursors, starts)
		return
	}
	for _, hash := range hashes {
		bucket, rem := t.place(hash)
		c := cursors[bucket]
		next := c&^cursorAtEnd - 1
		cursors[bucket] = next
		l, index := t.at(int(starts[bucket>>6]) + int(next))
		l.flipGroup(t.w, index, uint64(rem))
		l.flipEnds(bitset(c/cursorAtEnd) << (index & 63))
	}
}

// fillCrowded is the slow twin of scatter, for keys that repeat far apart or were
// chosen to collide. It fails only where an offset would overflow.
func (t Grid) fillCrowded(chunks [][]uint64) bool {
	var entries []Entry
	for _, hashes := range chunks {
		for _, hash := range hashes {
			entries = append(entries, NewEntry(t.place(hash)))
		}
	}
	slices.Sort(entries)
	return t.Fill(slices.Compact(entries))
}

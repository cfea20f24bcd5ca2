package grid

import "math/bits"

// A bitset is a set of the integers 0 to 63: some of a line's buckets, or some
// of 64 adjacent slots.
type bitset uint64

// between returns the set of the integers from lo to hi, both included.
func between(lo, hi int) bitset { return (bitset(2)<<(hi&63) - 1).from(lo) }

// only returns the set that holds just i.
func only(i int) bitset { return 1 << (i & 63) }

func (s bitset) has(i int) bool       { return s&only(i) != 0 }
func (s bitset) bit(i int) int        { return int(s >> (i & 63) & 1) }
func (s bitset) count() int           { return bits.OnesCount64(uint64(s)) }
func (s bitset) first() int           { return bits.TrailingZeros64(uint64(s)) }
func (s bitset) last() int            { return bits.Len64(uint64(s)) - 1 }
func (s bitset) below(i int) bitset   { return s & (only(i) - 1) }
func (s bitset) from(i int) bitset    { return s & -only(i) }
func (s bitset) withoutFirst() bitset { return s & (s - 1) }

const (
	byteOnes  = 0x0101010101010101
	byteHighs = 0x8080808080808080
)

// nth returns the member of s that has k members below it. There must be one.
func (s bitset) nth(k int) int {
	x := uint64(s)
	x -= x >> 1 & 0x5555555555555555
	x = x&0x3333333333333333 + x>>2&0x3333333333333333
	totals := (x + x>>4) & 0x0f0f0f0f0f0f0f0f * byteOnes // running count, per byte
	// The first byte whose running count exceeds k holds the member.
	shift := bits.TrailingZeros64((totals+uint64(127-k)*byteOnes)&byteHighs) & 56
	k -= int(totals << 8 >> shift)
	return shift + int(nthInByte[k&7][uint8(s>>shift)])
}

var nthInByte = func() (nth [8][256]uint8) {
	for b := range 256 {
		for k, s := 0, bitset(b); s != 0; k, s = k+1, s.withoutFirst() {
			nth[k][b] = uint8(s.first())
		}
	}
	return nth
}()

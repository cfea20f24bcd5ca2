package grid

import (
	"math"
	"math/bits"
)

const (
	// LineBytes is the size of a line.
	LineBytes = 64
	// LineBuckets is the number of buckets that a line serves.
	LineBuckets = 64
	// MinWidth is the least r, the number of bits in a remainder.
	MinWidth = 6
	// MaxWidth is the greatest.
	MaxWidth = 32
	// MaxCopies is the number of copies at which a fingerprint sticks.
	MaxCopies = 64

	lineBits             = 8 * LineBytes
	minOffset, maxOffset = math.MinInt16, math.MaxInt16
)

// LineSlots returns S, the number of slots in a line of r-bit remainders.
func LineSlots(r int) int { return 432 / (r + 1) }

// MaxRemainder returns the largest remainder of r bits. As 0 means free, that
// is also how many different remainders there are.
func MaxRemainder(r int) uint64 { return 1<<r - 1 }

// A width holds the constants that follow from r.
//
// A group is as many adjacent remainders as one 64-bit load can fetch, wherever
// they begin. They are compared side by side, as the lanes of that word.
type width struct {
	r        int
	slots    int    // S
	firstBit int    // where in the line the first remainder begins
	mask     uint64 // the bits of one remainder
	allSlots bitset
	perSlots uint64 // 2^64/S, rounded up

	lanes       int    // remainders in a group
	groupBits   int    // their bits
	ones, highs uint64 // the lowest and the highest bit of each lane
	gather      uint64 // multiplier that packs one bit of each lane together

	// For each word of a line: the top bits of remainders, their other bits, and how
	// many remainders end before it.
	tops, lows, endedBefore [LineBytes / 8]uint64

	spreads   []spread
	unpacking unpacking

	kernels  bool // use assembly
	deposits bool // which may use PDEP and PEXT
	vector   bool // and may take remainders for bytes
	wide     bool // or a line for one vector, with AVX-512
	wide8    bool // both
}

var widths = func() (all [MaxWidth + 1]width) {
	for r := MinWidth; r <= MaxWidth; r++ {
		all[r] = newWidth(r)
	}
	return all
}()

func newWidth(r int) width {
	s := LineSlots(r)
	w := width{
		r:        r,
		slots:    s,
		firstBit: lineBits - s*r,
		mask:     MaxRemainder(r),
		allSlots: between(0, s-1),
		perSlots: math.MaxUint64/uint64(s) + 1,
		kernels:  haveKernels,
		deposits: haveKernels && fastDeposit,
		vector:   r == 8 && haveKernels,
		wide:     r <= maxWideWidth && haveWideKernels,
		wide8:    r == 8 && haveWideKernels,
	}
	// A load starts on a byte, so up to 7 of its bits may come before the
	// group. With more than r lanes, the products in gather would collide.
	w.lanes = min(57/r, r)
	if r%8 == 0 {
		w.lanes = 64 / r
	}
	for i := range w.lanes {
		w.ones |= 1 << (i * r)
		w.gather |= 1 << (i * (r - 1))
	}
	w.highs, w.groupBits = w.ones<<(r-1), w.lanes*r
	for bit := w.firstBit; bit < lineBits; bit++ {
		if n := bit - w.firstBit; (n+1)%r != 0 {
			w.lows[bit/64] |= 1 << (bit % 64)
		} else {
			w.tops[bit/64] |= 1 << (bit % 64)
		}
	}
	for i := range len(w.tops) - 1 {
		w.endedBefore[i+1] = w.endedBefore[i] + uint64(bits.OnesCount64(w.tops[i]))
	}
	w.spreads, w.unpacking = newSpreads(&w), newUnpacking(&w)
	return w
}

// split returns the line that holds a slot, and the slot's index in that line.
func (w *width) split(slot int) (line, index int) {
	q, _ := bits.Mul64(uint64(slot), w.perSlots)
	return int(q), slot - int(q)*w.slots
}

// bit returns where in a line the remainder of slot i begins.
func (w *width) bit(i int) int { return w.firstBit + i*w.r }

// home returns the slot where a bucket's run would begin in an empty grid.
func (w *width) home(bucket int) int {
	return bucket>>6*w.slots + bucket&63*w.slots>>6
}

// firstBucketFrom returns the first bucket whose home is at or after a slot.
func (w *width) firstBucketFrom(slot int) int {
	bucket, _ := w.split(slot*LineBuckets + w.slots - 1)
	return bucket
}

// equalLanes returns the highest bit of each lane of group that equals rem.
func (w *width) equalLanes(group uint64, rem uint32) uint64 {
	diff, lows := group^uint64(rem)*w.ones, w.highs-w.ones
	return w.highs &^ (diff&lows + lows | diff)
}

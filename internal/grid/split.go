package grid

import "math/bits"

// A Place is where a fingerprint is stored, in a row of equal grids.
type Place struct {
	Grid      int
	Bucket    int
	Remainder uint32
}

// A Splitter maps fingerprints to places and back. A fingerprint's quotient by the
// radix counts buckets through the whole row, and the rest, plus 1, is its remainder.
type Splitter struct {
	radix, span divisor // fingerprints to a bucket, and to a grid
	buckets     uint64  // in a grid
	universe    uint64
}

// NewSplitter returns the splitter of the fingerprints below universe, which must
// not exceed 2^63, for grids of some lines each.
func NewSplitter(universe, radix uint64, lines int) Splitter {
	buckets := uint64(lines) * LineBuckets
	return Splitter{newDivisor(radix), newDivisor(radix * buckets), buckets, universe}
}

// Place returns where a fingerprint is stored.
func (s *Splitter) Place(fingerprint uint64) Place {
	grid, bucket := s.span.divide(fingerprint), s.radix.divide(fingerprint)
	return Place{int(grid), int(bucket - grid*s.buckets), uint32(fingerprint-bucket*s.radix.by) + 1}
}

// Grid is Place for a caller that wants only the grid.
func (s *Splitter) Grid(fingerprint uint64) int { return int(s.span.divide(fingerprint)) }

// Fingerprint is the inverse of Place. It reports false for an entry that no
// fingerprint leads to.
func (s *Splitter) Fingerprint(grid int, e Entry) (fingerprint uint64, ok bool) {
	rest := uint64(e.Remainder()) - 1
	fingerprint = uint64(grid)*s.span.by + uint64(e.Bucket())*s.radix.by + rest
	return fingerprint, rest < s.radix.by && fingerprint < s.universe
}

// Plausible reports, without listing them, that Fingerprint accepts all the entries
// of t as grid number i. If it reports false, only listing them can tell.
func (s *Splitter) Plausible(i int, t Grid) bool {
	return uint64(i+1)*s.span.by <= s.universe && !t.exceeds(s.radix.by)
}

// Limit returns the first fingerprint that lies beyond a grid.
func (s *Splitter) Limit(grid int) uint64 { return min(uint64(grid+1)*s.span.by, s.universe) }

// A divisor divides numbers below 2^63 by multiplying, which on many processors
// is several times faster. With by <= 2^shift and factor = 2^(63+shift)/by,
// rounded up, the error in factor is too small to change any quotient.
type divisor struct {
	by, factor uint64
	shift      uint
}

func newDivisor(by uint64) divisor {
	shift := uint(bits.Len64(by - 1))
	factor, rest := bits.Div64(1<<shift>>1, 1<<63<<shift, by)
	return divisor{by, factor + min(rest, 1), shift}
}

func (d *divisor) divide(n uint64) uint64 {
	q, _ := bits.Mul64(2*n, d.factor)
	return q >> (d.shift & 63)
}

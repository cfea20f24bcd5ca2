package layout

import (
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// A Space maps keys to fingerprints. It is fixed when a filter is created.
type Space struct{ Seed, Universe uint64 }

// SpaceOf returns the space of a filter file.
func SpaceOf(h format.Header) Space { return Space{h.Seed, h.Universe} }

// Hash returns a key's xxhash64, mixed with a seed. The multiplier is odd, so
// the mix loses nothing, and it carries every bit into the high bits, which
// choose the segment.
func Hash(key []byte, seed uint64) uint64 { return (xxhash.Sum64(key) ^ seed) * 0x9e3779b97f4a7c15 }

// Scale returns the fingerprint of a hash. It keeps hashes in order.
func (s Space) Scale(hash uint64) uint64 {
	fingerprint, _ := bits.Mul64(hash, s.Universe)
	return fingerprint
}

// Fingerprint returns the fingerprint of a key.
func (s Space) Fingerprint(key []byte) uint64 { return s.Scale(Hash(key, s.Seed)) }

// LastHash returns the highest hash whose fingerprint is below limit, which must
// be from 1 to Universe.
func (s Space) LastHash(limit uint64) uint64 {
	hash, _ := bits.Div64(limit-1, ^uint64(0), s.Universe)
	return hash
}

// A Place is where a fingerprint is stored.
type Place struct {
	Segment   int
	Bucket    int // within the segment
	Remainder uint32
}

// A Splitter maps fingerprints to places and back, for one geometry.
type Splitter struct {
	radix, span divisor
	buckets     uint64 // in a segment
	universe    uint64
}

// NewSplitter returns the splitter of a geometry.
func NewSplitter(g format.Geometry) Splitter {
	return Splitter{newDivisor(g.Radix), newDivisor(g.SegmentSpan()), buckets(g), g.Universe}
}

// Place returns where a fingerprint is stored.
func (s *Splitter) Place(fingerprint uint64) Place {
	segment, bucket := s.span.divide(fingerprint), s.radix.divide(fingerprint)
	return Place{int(segment), int(bucket - segment*s.buckets), uint32(fingerprint-bucket*s.radix.by) + 1}
}

// Fingerprint is the inverse of Place. It reports false for an entry that no
// fingerprint leads to.
func (s *Splitter) Fingerprint(segment int, e table.Entry) (fingerprint uint64, ok bool) {
	rest := uint64(e.Remainder()) - 1
	fingerprint = uint64(segment)*s.span.by + uint64(e.Bucket())*s.radix.by + rest
	return fingerprint, rest < s.radix.by && fingerprint < s.universe
}

// Limit returns the first fingerprint that lies beyond a segment.
func (s *Splitter) Limit(segment int) uint64 { return min(uint64(segment+1)*s.span.by, s.universe) }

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

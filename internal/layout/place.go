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
func Hash(key []byte, seed uint64) uint64 { return Mix(xxhash.Sum64(key), seed) }

// Mix is Hash for a caller that has the key's xxhash64.
func Mix(sum, seed uint64) uint64 { return (sum ^ seed) * 0x9e3779b97f4a7c15 }

// Scale returns the fingerprint of a hash. It keeps hashes in order.
func (s Space) Scale(hash uint64) uint64 {
	fingerprint, _ := bits.Mul64(hash, s.Universe)
	return fingerprint
}

// LastHash returns the highest hash whose fingerprint is below limit, which must
// be from 1 to Universe.
func (s Space) LastHash(limit uint64) uint64 {
	hash, _ := bits.Div64(limit-1, ^uint64(0), s.Universe)
	return hash
}

// NewSplitter returns what maps fingerprints to their places in a geometry.
func NewSplitter(g format.Geometry) table.Splitter {
	return table.NewSplitter(g.Universe, g.Radix, g.SegmentLines())
}

package layout

import (
	"math/bits"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/grid"
)

// A Space maps keys to fingerprints. It is fixed when a filter is created.
type Space struct{ Seed, Universe uint64 }

// SpaceOf returns the space of a filter file.
func SpaceOf(h format.Header) Space { return Space{h.Seed, h.Universe} }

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
func NewSplitter(g format.Geometry) grid.Splitter {
	return grid.NewSplitter(g.Universe, g.Radix, g.SegmentLines())
}

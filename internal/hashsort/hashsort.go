// Package hashsort sorts hashes and fingerprints.
package hashsort

import (
	"math"
	"math/bits"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/grid"
)

// A Sorter sorts values that are spread about evenly, as hashes are, in
// linear time. Other values take n log n.
type Sorter struct {
	scratch []uint64
	ends    []uint32
}

// Sort puts values in ascending order.
func (s *Sorter) Sort(values []uint64) {
	lo, hi := uint64(math.MaxUint64), uint64(0)
	for _, v := range values {
		lo, hi = min(lo, v), max(hi, v)
	}
	s.SortBetween(values, lo, hi)
}

// SortBetween is Sort for a caller that knows the values to be spread from lo to hi, which saves a pass over them.
func (s *Sorter) SortBetween(values []uint64, lo, hi uint64) {
	const (
		tiny   = 64
		cached = 1 << 17 // as many values as can be scattered without missing the cache
	)
	if len(values) <= tiny || lo == hi {
		slices.Sort(values)
		return
	}
	if len(values) <= cached {
		s.ends = slices.Grow(s.ends[:0], 2*len(values))[:1<<bits.Len(uint(len(values)))]
		s.scatter(values, s.ends, lo, hi)
		sinkTwoPlaces(values)
		grid.SortNearlySorted(values)
		return
	}
	var ends [256]uint32
	s.scatter(values, ends[:], lo, hi)
	start := uint32(0)
	for _, end := range ends {
		s.Sort(values[start:end])
		start = end
	}
}

// scatter groups values into len(ends) ranges of equal width, a power of two of
// them, and notes where each ends.
func (s *Sorter) scatter(values []uint64, ends []uint32, lo, hi uint64) {
	shift := max(bits.Len64(hi-lo)-bits.Len(uint(len(ends)-1)), 0) & 63
	clear(ends)
	for _, v := range values {
		ends[(v-lo)>>shift]++
	}
	start := uint32(0)
	for i, n := range ends {
		ends[i], start = start, start+n
	}
	s.scratch = append(s.scratch[:0], values...)
	for _, v := range s.scratch {
		end := &ends[(v-lo)>>shift]
		values[*end] = v
		*end++
	}
}

// sinkTwoPlaces is an insertion sort that moves no value down by more than two places. That leaves very little
// for a real one to do after a scatter, and has no branch for the processor to guess wrong.
func sinkTwoPlaces(values []uint64) {
	second, highest := min(values[0], values[1]), max(values[0], values[1])
	for i, v := range values[2:] {
		values[i] = min(second, v)
		second, highest = min(highest, max(second, v)), max(highest, v)
	}
	values[len(values)-2], values[len(values)-1] = second, highest
}

// Package hashsort sorts hashes and fingerprints.
package hashsort

import (
	"math/bits"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/table"
)

// A Sorter sorts values that are spread about evenly, as hashes are, in
// linear time. Other values take n log n.
type Sorter struct {
	scratch []uint64
	ends    []uint32
}

// Sort puts values in ascending order.
func (s *Sorter) Sort(values []uint64) {
	const (
		tiny   = 64
		cached = 1 << 17 // as many values as can be scattered without missing the cache
	)
	if len(values) <= tiny {
		slices.Sort(values)
		return
	}
	if len(values) <= cached {
		s.ends = slices.Grow(s.ends[:0], 2*len(values))[:1<<bits.Len(uint(len(values)))]
		s.scatter(values, s.ends)
		table.SortNearlySorted(values)
		return
	}
	var ends [256]uint32
	if !s.scatter(values, ends[:]) {
		return
	}
	start := uint32(0)
	for _, end := range ends {
		s.Sort(values[start:end])
		start = end
	}
}

// scatter groups values into len(ends) ranges of equal width, a power of two of
// them, and notes where each ends. It reports false if all values are equal.
func (s *Sorter) scatter(values []uint64, ends []uint32) bool {
	lo, hi := slices.Min(values), slices.Max(values)
	if lo == hi {
		return false
	}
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
	return true
}

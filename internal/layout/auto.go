package layout

import "github.com/graveyard-filter/graveyard/format"

// AutoCapacity is the Capacity that asks for a filter that starts small and grows by itself. It is
// far from any real capacity, and from what a negative number or the largest one becomes.
const AutoCapacity = 0xA070 << 48

const (
	autoFirstCapacity = 1 << 14
	autoReserve       = 1 << 32  // keys for which the promised rate is kept
	autoFirstBytes    = 16 << 20 // the reserve is less where its smallest file would exceed this
)

// autoHeader is NewHeader for AutoCapacity. Filters can be merged only if their universes are equal,
// so it must choose the same reserve in every release.
func autoHeader(c Config) (format.Header, error) {
	c.Capacity = autoFirstCapacity
	if c.MaxCapacity > 0 { // the user has a bound in mind
		c.Capacity = min(c.Capacity, c.MaxCapacity)
		return NewHeader(c)
	}
	for c.MaxCapacity = autoReserve; ; c.MaxCapacity -= c.MaxCapacity / 32 {
		h, err := NewHeader(c)
		if err == nil && h.SegmentOffset(h.Segments) <= autoFirstBytes {
			h.MaxCapacity = max(min(format.MaxCapacity, h.Universe/2), h.MaxCapacity) // it goes on beyond its reserve
			return h, nil
		}
		if c.MaxCapacity <= autoFirstCapacity { // the rate is out of range
			return format.Header{}, err
		}
	}
}

// NextCapacity returns what a filter grows to from a capacity below its MaxCapacity: twice as much. It stops
// at the reserve on its way, so that it is not sized for more than its promise covers while it holds less.
func NextCapacity(h format.Header, capacity uint64) uint64 {
	next := min(2*capacity, h.MaxCapacity)
	reserve := uint64(float64(h.Universe) * h.FalsePositiveRate / rateMargin)
	if capacity+capacity/100 < reserve && reserve < next-next/100 {
		return reserve
	}
	return next
}

// Holds reports whether a geometry is large enough for a capacity.
func Holds(g format.Geometry, capacity uint64) bool {
	return capacity <= format.MaxCapacity && g.Radix <= mulDiv(safeKeys(g), g.Universe, capacity*buckets(g))
}

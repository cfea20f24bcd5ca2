package layout

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func anyCount(t *rapid.T, name string, maxBits float64) uint64 {
	return uint64(math.Exp2(maxBits * float64(rapid.Uint32().Draw(t, name)*0x9e3779b9) / (1 << 32)))
}

func TestSizingKeepsItsPromises(t *testing.T) {
	for range 10 {
		rapid.Check(t, func(t *rapid.T) {
			c := Config{Capacity: anyCount(t, "capacity", 40), MaxCapacity: anyCount(t, "max", 40)}
			reserved := max(c.Capacity, c.MaxCapacity)
			c.FalsePositiveRate = max(0.99/float64(anyCount(t, "rate", 34)), float64(reserved)/(1<<60))
			h, err := NewHeader(c)
			testkit.Check(t, err)
			if rate := Rate(h.Geometry, reserved); rate > c.FalsePositiveRate {
				t.Fatalf("the rate is %g", rate)
			}
			grown, err := Resized(h, reserved)
			testkit.Check(t, err)
			for _, h := range []format.Header{h, grown} {
				_, err := format.DecodeHeader(h.Encode())
				testkit.Check(t, err)
				mean := float64(h.Capacity) * float64(min(h.SegmentSpan(), h.Universe)) / float64(h.Universe)
				if slots := float64(SegmentSlots(h.Geometry)); mean > 0.951*slots || mean+7*math.Sqrt(mean) > slots+1 {
					t.Fatalf("%.0f keys to %.0f slots", mean, slots)
				}
			}
		})
	}
}

func TestBeyondFourBillionSlots(t *testing.T) {
	h, err := NewHeader(Config{Capacity: 1e10})
	testkit.Check(t, err)
	if bits := 8 * float64(h.SegmentOffset(h.Segments)) / 1e10; h.Segments*SegmentSlots(h.Geometry) < 1e10 || bits > 11.3 {
		t.Fatalf("%+v has %.2f bits per key", h.Geometry, bits)
	}
	s, space := NewSplitter(h.Geometry), SpaceOf(h)
	want := grid.Place{Grid: int(h.Segments - 1), Bucket: h.SegmentLines()*grid.LineBuckets - 1, Remainder: 255}
	if got := s.Place(space.Scale(math.MaxUint64)); got != want {
		t.Errorf("the last hash goes to %v, want %v", got, want)
	}
}

func TestLastHashIsTheEdge(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := Space{Universe: rapid.Uint64Range(1, format.MaxUniverse).Draw(t, "universe")}
		limit := rapid.Uint64Range(1, s.Universe).Draw(t, "limit")
		if last := s.LastHash(limit); s.Scale(last) >= limit || last != math.MaxUint64 && s.Scale(last+1) < limit {
			t.Fatalf("LastHash = %d", last)
		}
	})
}

// Files of different releases and platforms must merge, so these never change.
func TestUniversesArePinned(t *testing.T) {
	for c, want := range map[Config]uint64{
		{Capacity: 1}:                                    1028160,
		{Capacity: 30_000}:                               11472960,
		{Capacity: 1e7}:                                  3589502400,
		{Capacity: 5, MaxCapacity: 1e7}:                  3589502400,
		{Capacity: 1e6, FalsePositiveRate: 0.5}:          70120512,
		{Capacity: 1e6, FalsePositiveRate: 0.01}:         166298880,
		{Capacity: 123_456_789, FalsePositiveRate: 1e-6}: 207673016707200,
		{Capacity: 1000, FalsePositiveRate: MinRate}:     34909494173760,
	} {
		if h, err := NewHeader(c); h.Universe != want || err != nil {
			t.Errorf("%+v: a universe of %d, %v; want %d", c, h.Universe, err, want)
		}
	}
}

func TestAutoCapacityGrowsToItsReserveAndBeyond(t *testing.T) {
	for _, rate := range []float64{0.5, DefaultRate, 1e-9, MinRate} {
		h, err := NewHeader(Config{Capacity: AutoCapacity, FalsePositiveRate: rate})
		if err != nil {
			t.Fatal(err)
		}
		kept := uint64(0) // the last capacity at which the promise holds
		for capacity := h.Capacity; capacity < h.MaxCapacity; {
			if Rate(h.Geometry, capacity) <= rate {
				kept = capacity
			}
			capacity = NextCapacity(h, capacity)
			if grown, err := Resized(h, capacity); err != nil || !Holds(grown.Geometry, capacity) {
				t.Fatalf("at %g it cannot grow to %d: %v", rate, capacity, err)
			}
		}
		if Rate(h.Geometry, kept) < rate/2 || rate >= DefaultRate && kept < 4e9 && h.MaxCapacity > 1<<33 {
			t.Errorf("at %g, its last capacity within the promise is %d", rate, kept)
		}
	}
}

// Filters of different releases can be merged only while these stay.
func TestUniversesOfAutoCapacity(t *testing.T) {
	for rate, want := range map[float64]uint64{DefaultRate: 1537175185920, 1e-9: 69913374304625280} {
		if h, err := NewHeader(Config{Capacity: AutoCapacity, FalsePositiveRate: rate}); err != nil || h.Universe != want {
			t.Errorf("at %g it is %d, %v", rate, h.Universe, err)
		}
	}
}

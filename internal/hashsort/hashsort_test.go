package hashsort

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func random(n int, mask uint64) []uint64 {
	rng, values := rand.New(rand.NewPCG(uint64(n), mask)), make([]uint64, n)
	for i := range values {
		values[i] = rng.Uint64() & mask
	}
	return values
}

func TestSortsAsTheLibraryDoes(t *testing.T) {
	var s Sorter
	for _, n := range []int{0, 1, 64, 65, 1000, 1 << 17, 1<<17 + 1, 3, 100} {
		for _, mask := range []uint64{1<<64 - 1, 1<<63 | 1<<20 - 1, 7, 0} { // even, in two clumps, few and all equal
			values := random(n, mask)
			want := slices.Sorted(slices.Values(values))
			if s.Sort(values); !slices.Equal(values, want) {
				t.Errorf("%d values within %x are out of order", n, mask)
			}
		}
	}
}

func BenchmarkSort(b *testing.B) {
	for _, n := range []int{40_000, 2_000_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			var s Sorter
			source, values := random(4_000_000, 1<<64-1), make([]uint64, n)
			for at := 0; b.Loop(); at = (at + n) % len(source) {
				copy(values, source[at:])
				s.Sort(values)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/op")
		})
	}
}

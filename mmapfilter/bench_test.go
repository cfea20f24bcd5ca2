package mmapfilter_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

// atEachSize runs benchmarks that add, and then work on, n keys.
func atEachSize(b *testing.B, run func(b *testing.B, c mmapfilter.Config)) {
	for _, size := range []struct {
		millions uint64
		rate     float64
	}{{1, 0}, {32, 0}, {1, 1e-2}, {1, 2e-4}, {1, 1e-6}} {
		name := fmt.Sprintf("%dM", size.millions)
		if size.rate != 0 {
			name += fmt.Sprintf("@%g", size.rate)
		}
		b.Run(name, func(b *testing.B) {
			run(b, mmapfilter.Config{Capacity: size.millions * 1e6, FalsePositiveRate: size.rate})
		})
	}
}

func createFilled(b *testing.B, c mmapfilter.Config, keys [][]byte) *mmapfilter.Filter {
	f, err := mmapfilter.Create(filepath.Join(b.TempDir(), "f.gf"), c, nil)
	testkit.Check(b, err)
	for _, key := range keys {
		testkit.Check(b, f.Add(key))
	}
	testkit.Check(b, f.Sync())
	return f
}

func BenchmarkAdd(b *testing.B) {
	atEachSize(b, func(b *testing.B, c mmapfilter.Config) {
		keys := testkit.Keys(0, int(c.Capacity))
		for b.Loop() {
			f := createFilled(b, c, keys)
			b.StopTimer()
			testkit.Check(b, f.Close())
			b.StartTimer()
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(len(keys)), "ns/op")
	})
}

//go:noinline
func eachKey(b *testing.B, keys [][]byte, lookUp func([]byte) bool) {
	for done := 0; done < b.N; done += len(keys) {
		for _, key := range keys[:min(len(keys), b.N-done)] {
			lookUp(key)
		}
	}
}

//go:noinline
func wrapped(lookUp func([]byte) bool) func([]byte) bool {
	return func(key []byte) bool { return lookUp(key) }
}

func BenchmarkFull(b *testing.B) {
	atEachSize(b, func(b *testing.B, c mmapfilter.Config) {
		n := int(c.Capacity)
		keys := testkit.Keys(0, 2*n)
		f := createFilled(b, c, keys[:n])
		defer func() { testkit.Check(b, f.Close()) }()

		lookUp := func(keys [][]byte) func(*testing.B) {
			return func(b *testing.B) {
				for done := 0; done < b.N; done += n {
					for _, key := range keys[:min(n, b.N-done)] {
						f.MayContain(key)
					}
				}
			}
		}
		b.Run("hit", lookUp(keys[:n]))
		b.Run("miss", lookUp(keys[n:]))
		// A few more instructions between two lookups can keep the processor from overlapping them.
		b.Run("miss through a func value", func(b *testing.B) {
			eachKey(b, keys[n:], f.MayContain)
		})
		b.Run("miss through two closures", func(b *testing.B) {
			eachKey(b, keys[n:], wrapped(f.MayContain))
		})
		b.Run("batch", func(b *testing.B) {
			out := make([]bool, n)
			for done := 0; done < b.N; done += n {
				f.MayContainBatch(keys[n:][:min(n, b.N-done)], out)
			}
		})
		oldest := 0
		b.Run("churn", func(b *testing.B) {
			for range (b.N + 1) / 2 {
				_, err := f.Delete(keys[oldest%len(keys)])
				testkit.Check(b, err)
				testkit.Check(b, f.Add(keys[(oldest+n)%len(keys)]))
				oldest++
			}
			testkit.Check(b, f.Sync())
		})
	})
}

package bulk

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/hashsort"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestKeySetEqualsModelAcrossSpills(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		fs := simfs.New()
		temp, err := vfs.CreateTemp(fs, "f", nil)
		testkit.Check(t, err)
		space := layout.Space{Seed: rapid.Uint64().Draw(t, "seed"), Universe: 1 << 62}
		unique := rapid.Bool().Draw(t, "unique")
		set, most := NewKeySet(temp, space.Seed, unique), grid.MaxCopies
		if set.limit = rapid.SampledFrom([]int{500, 3 * blockKeys, memoryKeys}).Draw(t, "limit"); unique {
			most = 1
		}

		var want []uint64
		rng, copies := rand.New(rand.NewPCG(space.Seed, 0)), map[int]int{}
		distinct := rapid.SampledFrom([]int{1, 300, 1 << 30}).Draw(t, "distinct")
		for range rapid.SampledFrom([]int{0, 1, 501, 5000, 40_000}).Draw(t, "keys") {
			i := rng.IntN(distinct)
			testkit.Check(t, set.Add(testkit.Key(i)))
			if copies[i]++; copies[i] <= most {
				want = append(want, space.Scale(layout.Hash(testkit.Key(i), space.Seed)))
			}
		}
		slices.Sort(want)
		count, err := set.Finish()
		if testkit.Check(t, err); count < uint64(len(want)) || unique && count != uint64(len(want)) {
			t.Fatalf("counted %d of %d", count, len(want))
		}

		var got []uint64
		for source, limit := set.Source(space), uint64(0); limit < space.Universe; {
			limit = min(limit+1+rng.Uint64N(space.Universe/4), space.Universe)
			some, _, err := source(nil, limit)
			if testkit.Check(t, err); len(some) > 0 && slices.Max(some) >= limit {
				t.Fatalf("a fingerprint beyond %d", limit)
			}
			got = append(got, some...)
		}
		if testkit.Check(t, temp.Close()); !slices.Equal(got, want) || len(fs.Names()) > 0 {
			t.Fatalf("%d fingerprints, want %d; files left: %v", len(got), len(want), fs.Names())
		}
	})
}

func TestSpreadSorterSortsAnything(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var sorter hashsort.Sorter
	for _, n := range []int{0, 65, 5000, 300_000} {
		for name, draw := range map[string]func() uint64{
			"even":    rng.Uint64,
			"equal":   func() uint64 { return 7 },
			"few":     func() uint64 { return rng.Uint64N(3) << 62 },
			"clumped": func() uint64 { return rng.Uint64() >> rng.IntN(64) },
		} {
			values := make([]uint64, n)
			for i := range values {
				values[i] = draw()
			}
			want := slices.Sorted(slices.Values(values))
			if sorter.Sort(values); !slices.Equal(values, want) {
				t.Errorf("%d %s values are not sorted", n, name)
			}
		}
	}
}

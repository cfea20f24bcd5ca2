package buffer

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestHeapIsCounted(t *testing.T) {
	if size := reflect.TypeFor[list]().Size() + reflect.TypeFor[uint32]().Size(); size > listHeapBytes {
		t.Errorf("a list and the length of its summary take %d bytes, but count as %d", size, listHeapBytes)
	}
}

func TestBufferEqualsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const segments = 3
		span, bytes := rapid.SampledFrom([]uint64{100, 1 << 31, 1<<31 + 1, 1 << 48}).Draw(t, "span"), rapid.Int64Range(BytesPerSegment, 20_000).Draw(t, "bytes")*segments
		b, err := New(segments, span, bytes)
		testkit.Check(t, err)
		defer func() { testkit.Check(t, b.Close()) }()
		var (
			lists   [segments][]uint64 // as AppendRecords gives them
			rng     = rand.New(rand.NewPCG(span, 0))
			segment = rapid.IntRange(0, segments-1)
			some    = func() uint64 { return span - 1 - rng.Uint64N(100)*(span/100) }
		)
		t.Repeat(map[string]func(*rapid.T){
			"append": func(t *rapid.T) {
				i := segment.Draw(t, "segment")
				b.SetOutlook(i, grid.Outlook{SafeAdds: 1 << 20})
				for n := rapid.SampledFrom([]int{1, 16, 300}).Draw(t, "changes"); n > 0 && b.HasRoom(i); n-- {
					op, distance := format.OpAdd+format.Op(rng.IntN(2)), some()
					b.FetchToAppend(i, uint64(i)*span+distance)
					b.Append(i, format.NewRecord(op, uint64(i)*span+distance))
					lists[i] = append(lists[i], uint64(format.NewRecord(op, distance)))
				}
			},
			"drop": func(t *rapid.T) {
				i := segment.Draw(t, "segment")
				n := min(rapid.IntRange(0, 2*len(lists[i])).Draw(t, "changes"), len(lists[i]))
				b.Drop(i, n)
				lists[i] = lists[i][n:]
			},
			"": func(t *rapid.T) {
				for i, list := range lists {
					copies, net := map[uint64]int{some(): 0}, 0
					for _, record := range list {
						effect := 3 - 2*int(format.Record(record).Op())
						copies[format.Record(record).Fingerprint()] += effect
						net += effect
					}
					for distance, want := range copies {
						if got := b.Copies(i, uint64(i)*span+distance); got != want {
							t.Fatalf("%d copies, want %d", got, want)
						}
					}
					if !slices.Equal(b.AppendRecords(nil, i), list) || b.Net(i) != net || b.HasChanges(i) != (len(list) > 0) {
						t.Fatalf("segment %d has %d changes, want %d", i, b.Len(i), len(list))
					}
				}
				if b.Bytes() > bytes || b.Empty() != (len(slices.Concat(lists[:]...)) == 0) {
					t.Fatalf("it takes %d bytes of %d, and empty is %t", b.Bytes(), bytes, b.Empty())
				}
			},
		})
	})
}

func TestSummaryOfAFullBufferSparesMostLookups(t *testing.T) {
	const segments, span = 50, 1 << 24
	b, err := New(segments, span, segments*6400)
	testkit.Check(t, err)
	rng, changes, hits := rand.New(rand.NewPCG(1, 1)), 0, 0
	for ; !b.NearlyFull(); changes++ {
		x := rng.Uint64N(segments * span)
		b.Append(int(x/span), format.NewRecord(format.OpAdd, x))
	}
	for range 100_000 {
		if x := rng.Uint64N(segments * span); b.MayHold(int(x/span), x) {
			hits++
		}
	}
	if testkit.Check(t, b.Close()); hits > 1500 || changes < segments*1000 {
		t.Errorf("%d changes fit, and %d lookups in 100000 search a list", changes, hits)
	}
}

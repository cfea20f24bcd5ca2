package pebbletest

import (
	"bytes"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// addKeys uses one buffer for all keys, as Pebble does.
func addKeys(w writer, kind testkit.KeyKind, n int) writer {
	var buf []byte
	for i := range n {
		buf = kind(buf[:0], i)
		w.AddKey(buf)
	}
	return w
}

// countMaybes asks for the keys from lo to just below hi.
func countMaybes(d driver, block []byte, kind testkit.KeyKind, lo, hi int) (n int) {
	var buf []byte
	for i := lo; i < hi; i++ {
		if buf = kind(buf[:0], i); d.mayContain(block, buf) {
			n++
		}
	}
	return n
}

var random = testkit.KeyKinds["random"]

func TestSizeAndFalsePositives(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	const absent = 2_000_000
	for name, kind := range testkit.KeyKinds {
		for _, n := range []int{10_000, 100_000, 1_000_000} {
			for bits, most := range map[int]float64{10: 0.0068, 11: 0.0031, 16: 0.00015} {
				block := addKeys(v2{}.newWriter(bits), kind, n).Finish(nil)
				found, rate := countMaybes(v2{}, block, kind, 0, n), float64(countMaybes(v2{}, block, kind, n, n+absent))/absent
				if found != n || rate > most || 8*len(block) > bits*n {
					t.Errorf("%d %s keys at %d bits: %d found, rate %g, %d bytes", n, name, bits, found, rate, len(block))
				}
			}
		}
	}
}

func TestTwentyMillionKeys(t *testing.T) {
	n := testkit.Scale(200_000, 20_000_000, 20_000_000)
	block := addKeys(v1{}.newWriter(12), random, n).Finish(nil) // 12 bits leave few slots free
	if found := countMaybes(v1{}, block, random, 0, n); found != n || 8*len(block) > 12*n {
		t.Errorf("%d of %d keys found, in %d bytes", found, n, len(block))
	}
	if wrong := countMaybes(v1{}, block, random, n, n+100_000); wrong > 200 {
		t.Errorf("%d false positives in 100000", wrong)
	}
}

func TestWriter(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		reused := d.newWriter(16)
		for _, n := range []int{5000, 0, 1, 2, 33, 34, 2048, 2049} {
			want := addKeys(v1{}.newWriter(16), random, n).Finish(nil)
			// Spare capacity may hold anything, and the block lands at an odd address.
			dst := bytes.Repeat([]byte("abc"), 20_000)[:3]
			got := addKeys(reused, random, n).Finish(dst)
			if string(got[:3]) != "abc" || !bytes.Equal(got[3:], want) {
				t.Fatalf("%d keys: a reused writer and a used dst make another block", n)
			}
			if countMaybes(d, got[3:], random, 0, n) != n || countMaybes(d, got[3:], random, n, n+1000) > 3 {
				t.Errorf("%d keys: wrong answers", n)
			}
		}
	})
}

func TestRepeatedPrefixesTakeOneSlot(t *testing.T) {
	repeated := func(buf []byte, i int) []byte { return random(buf, i/7) }
	if !bytes.Equal(addKeys(v2{}.newWriter(10), repeated, 7*5000).Finish(nil), addKeys(v2{}.newWriter(10), random, 5000).Finish(nil)) {
		t.Error("repeats changed the block")
	}
}

func TestBitsPerKeyIsClamped(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		block := func(bits int) []byte { return addKeys(d.newWriter(bits), random, 2000).Finish(nil) }
		for bits, like := range map[int]int{math.MinInt: 9, -1: 9, 0: 9, 8: 9, 29: 28, math.MaxInt: 28} {
			if !bytes.Equal(block(bits), block(like)) || bytes.Equal(block(bits), block(20)) {
				t.Errorf("%d bits are not like %d", bits, like)
			}
		}
	})
}

func TestMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector, which runs in short mode, allocates more")
	}
	const n = 1_000_000
	for _, bits := range []int{10, 16, 28} {
		var before, after runtime.MemStats
		runtime.GC() // twice, to empty the pool
		runtime.GC()
		runtime.ReadMemStats(&before)
		block := addKeys(v2{}.newWriter(bits), testkit.KeyKinds["sequential"], n).Finish(nil)
		runtime.ReadMemStats(&after)
		if perKey := float64(after.TotalAlloc-before.TotalAlloc) / n; perKey > 16 {
			t.Errorf("building at %d bits took %.2f bytes a key", bits, perKey)
		}
		key := testkit.Key(1)
		if allocs := testing.AllocsPerRun(100, func() { v1{}.mayContain(block, key); v2{}.mayContain(block, key) }); allocs > 0 {
			t.Errorf("MayContain allocates %g times", allocs)
		}
	}
}

func FuzzMayContain(f *testing.F) {
	for _, n := range []int{0, 1, 200} {
		f.Add(addKeys(v1{}.newWriter(10+n%3), random, n).Finish(nil), testkit.Key(0))
	}
	f.Fuzz(func(t *testing.T, block, key []byte) {
		maybe := v1{}.mayContain(block, key)
		if maybe != (v2{}).mayContain(slices.Concat([]byte{0}, block)[1:], key) {
			t.Fatal("the answer depends on the version or the alignment")
		}
		if !maybe && (len(block)%64 != 6 || block[len(block)-1] != 1) {
			t.Fatal("a no from something that is no block")
		}
	})
}

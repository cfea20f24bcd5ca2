package grid

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func randomHashes(seed uint64, n int) []uint64 {
	rng, hashes := rand.New(rand.NewPCG(seed, 0)), make([]uint64, n)
	for i := range hashes {
		hashes[i] = rng.Uint64()
	}
	return hashes
}

func entriesOf(t Grid, hashes []uint64) []Entry {
	var entries []Entry
	for _, hash := range hashes {
		entries = append(entries, NewEntry(t.place(hash)))
	}
	slices.Sort(entries)
	return slices.Compact(entries)
}

func TestBlockEqualsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seed := rapid.Uint64().Draw(t, "seed")
		hashes := randomHashes(seed, rapid.IntRange(0, 3000).Draw(t, "keys"))
		// Crowd some into one corner, or make them equal, to overflow a cursor.
		crowd, shift := rapid.IntRange(0, len(hashes)).Draw(t, "crowd"), rapid.SampledFrom([]int{0, 0, 0, 2, 8, 64}).Draw(t, "shift")
		for i := range hashes[:crowd] {
			hashes[i] = hashes[i]>>shift ^ -(seed & 1)
		}
		chunks := slices.Collect(slices.Chunk(hashes, 500))
		block := AppendBlock(nil, chunks, rapid.IntRange(MinBlockBits, MaxBlockBits).Draw(t, "bits"))

		tb, ok := openBlock(block)
		if _, err := tb.Check(); !ok || err != nil {
			t.Fatalf("the block is not understood (%t), or unsound: %v", ok, err)
		}
		want := entriesOf(tb, hashes)
		if got := slices.Compact(tb.AppendEntries(nil)); !slices.Equal(got, want) {
			t.Fatalf("entries %x, want %x", got, want)
		}
		for _, hash := range append(randomHashes(seed+1, 500), hashes...) {
			_, found := slices.BinarySearch(want, NewEntry(tb.place(hash)))
			if BlockContains(block, hash) != found || blockContainsInGo(block, hash) != found {
				t.Fatalf("hash %x: want %t", hash, found)
			}
		}
		twin := plainGo(New(make([]byte, len(tb.data)), tb.w.r))
		if twin.scatter(chunks, len(hashes)) && !bytes.Equal(twin.data, tb.data) {
			t.Fatalf("assembly and Go wrote different bytes")
		}
	})
}

func TestBlockKeepsItsBudget(t *testing.T) {
	for bits := int64(MinBlockBits); bits <= MaxBlockBits; bits++ {
		for n := int64(0); n < 1<<30; n += 1 + n/50 {
			r, lines := blockShape(n, bits)
			allowed := n * bits
			if n < 1024 {
				allowed += 8 * (LineBytes + trailerBytes)
			}
			if used := 8 * (lines*LineBytes + trailerBytes); used > allowed || lines*int64(LineSlots(r)) < n {
				t.Fatalf("%d keys at %d bits: %d lines of r = %d", n, bits, lines, r)
			}
		}
	}
	for bits, want := range map[int64]int{9: 6, 10: 7, 11: 8, 12: 9, 16: 12, 28: 21} {
		if r, _ := blockShape(100_000, bits); r != want {
			t.Errorf("r = %d at %d bits, want %d", r, bits, want)
		}
	}
}

func TestBlockOffsetOverflowAnswersMaybe(t *testing.T) {
	hashes := randomHashes(1, 200_000)
	for i := range hashes {
		hashes[i] >>= 8
	}
	block := AppendBlock([]byte("kept"), [][]uint64{hashes}, 20)
	if string(block[:4]) != "kept" || len(block) != 4+trailerBytes || !BlockContains(block[4:], 1<<63) {
		t.Fatalf("a block of %d bytes", len(block))
	}
}

func TestBlockAnswersMaybeToWhatItDoesNotUnderstand(t *testing.T) {
	empty := AppendBlock(nil, nil, 10)
	if BlockContains(empty, 1) {
		t.Fatal("an empty block holds a hash")
	}
	var blocks [][]byte
	for n := range len(empty) {
		blocks = append(blocks, empty[:n], empty[n+1:])
	}
	for at, values := range map[int][]byte{1: {0, 2, 255}, 2: {0, MinWidth - 1, MaxWidth + 1, 255}, 3: {1, 4}, 6: {0, 2}} {
		for _, v := range values {
			block := slices.Clone(empty)
			block[len(block)-at] = v
			blocks = append(blocks, block)
		}
	}
	for _, block := range blocks {
		if !BlockContains(block, 1) || !blockContainsInGo(block, 1) {
			t.Errorf("a no from %x", block)
		}
	}
}

// FuzzBlock gives any lines a trailer that suits them, so that they are read.
func FuzzBlock(f *testing.F) {
	for _, bits := range []int{10, 11, 16} {
		block := AppendBlock(nil, [][]uint64{randomHashes(1, 150)}, bits)
		f.Add(block, block[len(block)-2], uint64(bits)<<59)
	}
	f.Fuzz(func(t *testing.T, data []byte, r uint8, hash uint64) {
		lines := len(data) / LineBytes
		block := appendTrailer(slices.Clone(data[:lines*LineBytes]), int(r), lines)
		got, want := BlockContains(block, hash), blockContainsInGo(block, hash)
		if tb, ok := openBlock(block); ok {
			if _, err := tb.Check(); err != nil {
				return
			}
			_, want = slices.BinarySearch(tb.AppendEntries(nil), NewEntry(tb.place(hash)))
		}
		if got != want {
			t.Fatalf("got %t, want %t", got, want)
		}
	})
}

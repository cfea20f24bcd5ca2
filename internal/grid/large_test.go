package grid

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// fillUp adds random entries until one is refused, and returns those that went in.
func fillUp(s *subject, rng *rand.Rand, firstBucket, buckets int) (refused Entry) {
	for {
		e := randomEntry(rng, s.grid.w.r, firstBucket, buckets, 1<<32)
		switch s.editor.Add(s.grid, &s.tally, e.Bucket(), e.Remainder()) {
		case Changed:
			s.model = append(s.model, e)
		case Full:
			slices.Sort(s.model)
			copy(s.twin.data, s.grid.data)
			s.twinTally = s.tally
			return e
		}
	}
}

func TestWholeSegmentFillsToTheLastSlot(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for r := MinWidth; r <= MaxWidth; r += testkit.Scale(13, 1, 1) {
		s := newSubject(r, MaxLines, Policy(r)%Policies)
		fillUp(s, rng, 0, MaxLines*LineBuckets)
		if len(s.model) != s.grid.Slots() {
			t.Fatalf("r=%d: full at %d of %d slots", r, len(s.model), s.grid.Slots())
		}
		s.verify(t)
		for range 10 {
			s.delete(t, s.model[rng.IntN(len(s.model))])
			s.add(t, randomEntry(rng, r, 0, MaxLines*LineBuckets, 1<<32))
		}
		for i := 0; i < len(s.model); i += 7 {
			s.lookUp(t, s.model[i])
		}
	}
}

// Keys crowded at either end push offsets to their limit before the slots run
// out. Replay depends on the limit being the same under every policy and order.
func TestOffsetLimitDependsOnlyOnContents(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	const crowded = 3 * LineBuckets
	for _, first := range []int{0, MaxLines*LineBuckets - crowded} {
		rng := rand.New(rand.NewPCG(3, uint64(first)))
		s := newSubject(8, MaxLines, Adaptive)
		refused := fillUp(s, rng, first, crowded)
		s.verify(t)
		if n := len(s.model); n < maxOffset || n > maxOffset+4*s.grid.w.slots {
			t.Fatalf("full at %d entries, want just over %d", n, maxOffset)
		}

		if !s.grid.Fill(s.model) {
			t.Fatal("Fill refuses what Add accepted")
		}
		s.verify(t)
		tooMany := append(slices.Clone(s.model), refused)
		slices.Sort(tooMany)
		if s.grid.Fill(tooMany) {
			t.Fatal("Fill accepts what Add refused")
		}

		for p := range Policies {
			again := newSubject(8, MaxLines, p)
			again.model = s.model
			for _, i := range rng.Perm(len(s.model)) {
				if e := s.model[i]; again.editor.Add(again.grid, &again.tally, e.Bucket(), e.Remainder()) != Changed {
					t.Fatalf("%v refuses entry %d of %d", p, again.tally.Count, len(s.model))
				}
			}
			if again.editor.Add(again.grid, &again.tally, refused.Bucket(), refused.Remainder()) != Full {
				t.Fatalf("%v accepts what Adaptive refused", p)
			}
			again.verify(t)
		}
	}
}

func TestOperationsDoNotAllocate(t *testing.T) {
	for p := range Policies {
		for _, r := range []int{8, 13} {
			s, rng := newSubject(r, 64, p), rand.New(rand.NewPCG(4, 5))
			s.editor.Threshold = 0
			fillUp(s, rng, 0, 64*LineBuckets)
			if n := testing.AllocsPerRun(3, func() {
				for _, e := range s.model[:300] {
					s.editor.Delete(s.grid, &s.tally, e.Bucket(), e.Remainder())
				}
				for _, e := range s.model[:300] {
					s.grid.Contains(e.Bucket(), e.Remainder())
					s.editor.Add(s.grid, &s.tally, e.Bucket(), e.Remainder())
				}
			}); n != 0 {
				t.Errorf("%v, r=%d: %v allocations", p, r, n)
			}
		}
	}
}

func TestOneChangeRedistributesAtMostOneGrid(t *testing.T) {
	for p := range Policies {
		s, rng := newSubject(8, 128, p), rand.New(rand.NewPCG(6, 7))
		s.editor.Threshold = 0
		var stored []Entry
		for range 3 * s.grid.Slots() {
			before := s.editor.Redistributed
			if len(stored) < s.grid.Slots()*97/100 {
				e := randomEntry(rng, 8, 0, 128*LineBuckets, 1<<32)
				s.editor.Add(s.grid, &s.tally, e.Bucket(), e.Remainder())
				stored = append(stored, e)
			} else {
				s.editor.Delete(s.grid, &s.tally, stored[0].Bucket(), stored[0].Remainder())
				stored = stored[1:]
			}
			if n := s.editor.Redistributed - before; n > 128 {
				t.Fatalf("%v: one change laid out %d lines", p, n)
			}
		}
		if never := p == NoTombstones || p == NoRedistribution; never != (s.editor.Redistributed == 0) {
			t.Errorf("%v laid out %d lines in all", p, s.editor.Redistributed)
		}
	}
}

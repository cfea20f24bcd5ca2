package grid

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// A subject is a grid under test, beside the multiset that it must equal and a
// twin that is given the same operations but never runs assembly.
type subject struct {
	grid, twin       Grid
	editor, twinEdit *Editor
	tally, twinTally Tally
	model            []Entry // ascending
	before           []byte
}

// A failer is a *testing.T or a *rapid.T.
type failer = rapid.TB

func plainGo(t Grid) Grid {
	w := *t.w
	w.kernels, w.deposits, w.vector, w.wide, w.wide8 = false, false, false, false, false
	return Grid{t.data, &w}
}

// withoutDeposit runs the kernels as a processor with a slow PDEP does.
func withoutDeposit(t Grid) Grid {
	w := *t.w
	w.deposits, w.wide, w.wide8 = false, false, false
	return Grid{t.data, &w}
}

func newSubject(r, lines int, p Policy) *subject {
	s := &subject{
		grid: New(make([]byte, lines*LineBytes), r),
		twin: plainGo(New(make([]byte, lines*LineBytes), r)),
	}
	s.follow(p)
	return s
}

func (s *subject) follow(p Policy) { s.editor, s.twinEdit = NewEditor(p), NewEditor(p) }

func (s *subject) copies(e Entry) (at, n int) {
	at, _ = slices.BinarySearch(s.model, e)
	end, _ := slices.BinarySearch(s.model, e+1)
	return at, end - at
}

func (s *subject) add(t failer, e Entry) {
	at, n := s.copies(e)
	want := Changed
	switch {
	case n == MaxCopies:
		want = Stuck
	case len(s.model) == s.grid.Slots():
		want = Full
	default:
		s.model = slices.Insert(s.model, at, e)
	}
	s.apply(t, (*Editor).Add, e, want)
}

func (s *subject) delete(t failer, e Entry) {
	at, n := s.copies(e)
	want := Changed
	switch n {
	case 0:
		want = NotFound
	case MaxCopies:
		want = Stuck
	default:
		s.model = slices.Delete(s.model, at, at+1)
	}
	s.apply(t, (*Editor).Delete, e, want)
}

func (s *subject) tidy(t failer, e Entry) {
	s.apply(t, func(ed *Editor, tb Grid, _ *Tally, bucket int, _ uint32) Outcome {
		ed.Tidy(tb, bucket)
		return Changed
	}, e, Changed)
}

func (s *subject) apply(t failer, op func(*Editor, Grid, *Tally, int, uint32) Outcome, e Entry, want Outcome) {
	s.before = append(s.before[:0], s.grid.data...)
	if got := op(s.editor, s.grid, &s.tally, e.Bucket(), e.Remainder()); got != want {
		t.Fatalf("outcome %d for %x, want %d", got, e, want)
	}
	op(s.twinEdit, s.twin, &s.twinTally, e.Bucket(), e.Remainder())
	if !bytes.Equal(s.grid.data, s.twin.data) {
		t.Fatalf("assembly and Go wrote different bytes")
	}
	if first, last := s.editor.Touched(); first <= last {
		copy(s.before[first*LineBytes:(last+1)*LineBytes], s.grid.data[first*LineBytes:])
	}
	if !bytes.Equal(s.before, s.grid.data) {
		t.Fatalf("bytes changed outside the touched lines")
	}
	s.verify(t)
	s.lookUp(t, e)
}

func (s *subject) verify(t failer) {
	count, err := s.grid.Check()
	if err != nil || count != len(s.model) || int(s.tally.Count) != count {
		t.Fatalf("Check = %d, %v and the tally is %d; want %d\n%s", count, err, s.tally.Count, len(s.model), draw(s.grid))
	}
	if got := s.grid.AppendEntries(nil); !slices.Equal(got, s.model) {
		t.Fatalf("entries %x, want %x", got, s.model)
	}
}

func (s *subject) lookUp(t failer, e Entry) {
	_, n := s.copies(e)
	for _, tb := range []Grid{s.grid, withoutDeposit(s.grid), s.twin} {
		if got := tb.Count(e.Bucket(), e.Remainder()); got != n {
			t.Fatalf("Count(%x) = %d, want %d", e, got, n)
		}
		if got := tb.Contains(e.Bucket(), e.Remainder()); got != (n > 0) {
			t.Fatalf("Contains(%x) = %t with %d copies", e, got, n)
		}
	}
}

// lookUpAll asks for every entry, and for its remainder in the buckets nearby.
func (s *subject) lookUpAll(t failer) {
	buckets := s.grid.Lines() * LineBuckets
	for _, e := range s.model {
		for d := -2; d <= 2; d++ {
			s.lookUp(t, NewEntry((e.Bucket()+d+buckets)%buckets, e.Remainder()))
		}
	}
}

// randomEntry picks one of some buckets, and one of the highest remainders.
func randomEntry(rng *rand.Rand, r, firstBucket, buckets int, remainders uint64) Entry {
	top := MaxRemainder(r)
	return NewEntry(firstBucket+rng.IntN(buckets), uint32(top-rng.Uint64N(min(remainders, top))))
}

// phase moves the load to a drawn level, by churn in a drawn range of buckets.
func (s *subject) phase(t *rapid.T) {
	rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	all := s.grid.Lines() * LineBuckets
	buckets := rapid.SampledFrom([]int{all, all, all, all / 2, 5, 1}).Draw(t, "buckets")
	first := rapid.SampledFrom([]int{0, (all - buckets) / 2, all - buckets}).Draw(t, "first")
	remainders := rapid.SampledFrom([]uint64{1 << 32, 1 << 32, 3, 1}).Draw(t, "remainders")
	target := s.grid.Slots() * rapid.SampledFrom([]int{101, 95, 80, 40, 0}).Draw(t, "load") / 100
	for range s.grid.Slots() * 3 / 2 {
		e := randomEntry(rng, s.grid.w.r, first, buckets, remainders)
		switch {
		case rng.IntN(16) == 0:
			s.delete(t, e)
		case len(s.model) <= target:
			s.add(t, e)
		case rng.IntN(8) == 0:
			s.tidy(t, s.model[rng.IntN(len(s.model))])
		default:
			s.delete(t, s.model[rng.IntN(len(s.model))])
		}
	}
	s.lookUpAll(t)
}

var anyPolicy = rapid.Custom(func(t *rapid.T) Policy {
	return Policy(rapid.IntRange(0, int(Policies)-1).Draw(t, "policy"))
})

func TestEveryWidthEqualsModel(t *testing.T) {
	for r := MinWidth; r <= MaxWidth; r++ {
		rapid.Check(t, func(t *rapid.T) {
			s := newSubject(r, rapid.IntRange(1, 3).Draw(t, "lines"), Adaptive)
			for range 2 {
				s.follow(anyPolicy.Draw(t, "policy"))
				s.phase(t)
			}
		})
	}
}

func TestEveryPolicyEqualsModel(t *testing.T) {
	for p := range Policies {
		t.Run(p.String(), func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) {
				s := newSubject(8, rapid.IntRange(1, 6).Draw(t, "lines"), p)
				s.editor.Threshold, s.twinEdit.Threshold = 0, 0 // so that Adaptive redistributes here too
				for range 3 {
					s.phase(t)
					if n := s.grid.Tombstones(); p == NoTombstones && n != 0 {
						t.Fatalf("%d tombstones\n%s", n, draw(s.grid))
					}
				}
			})
		})
	}
}

func TestFillEqualsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rapid.IntRange(MinWidth, MaxWidth).Draw(t, "r")
		s := newSubject(r, rapid.IntRange(1, 5).Draw(t, "lines"), anyPolicy.Draw(t, "policy"))
		s.phase(t)
		if !s.grid.Fill(s.model) {
			t.Fatalf("%d entries do not fit", len(s.model))
		}
		copy(s.twin.data, s.grid.data)
		s.verify(t)
		s.lookUpAll(t)
		s.phase(t)
	})
}

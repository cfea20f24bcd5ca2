package grid

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// A routineSubject gives the same records to Apply, as far as that takes them, and to plain Go.
type routineSubject struct {
	directory      Directory
	grid, twin     Grid
	editor, twinEd *Editor
	twinTally      Tally
	seq, routine   uint64
}

func newRoutineSubject(lines int) *routineSubject {
	const radix = 255
	s := &routineSubject{
		directory: NewDirectory(NewSplitter(uint64(lines)*LineBuckets*radix, radix, lines), 8, 1),
		grid:      New(make([]byte, lines*LineBytes), 8), twin: plainGo(New(make([]byte, lines*LineBytes), 8)),
		editor: NewEditor(Adaptive), twinEd: NewEditor(Adaptive),
	}
	s.directory.Attach(0, s.grid)
	s.directory.Latch(0).Store(Inviting)
	return s
}

func (s *routineSubject) inGo(e *Editor, t Grid, tally *Tally, record uint64) Outcome {
	p := s.directory.Place(record >> 2)
	if record&3 == OpAdd {
		return e.Add(t, tally, p.Bucket, p.Remainder)
	}
	return e.Delete(t, tally, p.Bucket, p.Remainder)
}

func (s *routineSubject) apply(t failer, records []uint64, pages uint32) {
	ledger, latch := s.directory.Ledger(0), s.directory.Latch(0)
	ledger.Pages.Store(pages)
	for len(records) > 0 {
		before, version := slices.Clone(s.grid.data), latch.Load()
		n := s.editor.Apply(&s.directory, records, s.seq)
		s.seq, s.routine = s.seq+uint64(n), s.routine+uint64(n)
		for _, record := range records[:n] {
			if outcome := s.inGo(s.twinEd, s.twin, &s.twinTally, record); outcome != Changed {
				t.Fatalf("record %x was made, but its outcome is %d", record, outcome)
			}
		}
		if !bytes.Equal(s.grid.data, s.twin.data) || ledger.Tally != s.twinTally || latch.Load() != version+uint64(n)*OneChange || n > 0 && ledger.Seq != s.seq {
			t.Fatalf("after %x: the tally is %v and not %v, or else the bytes, the latch or the seq differ", records[:n], ledger.Tally, s.twinTally)
		}
		for i := range s.grid.Lines() {
			if pages>>((i+1)/PageLines)&1 == 0 && !bytes.Equal(before[i*LineBytes:][:LineBytes], s.grid.line(i)[:]) {
				t.Fatalf("line %d was changed, in a page that the ledger bars", i)
			}
		}
		if records = records[n:]; len(records) > 0 {
			s.inGo(s.editor, s.grid, &ledger.Tally, records[0])
			s.inGo(s.twinEd, s.twin, &s.twinTally, records[0])
			records = records[1:]
		}
	}
}

func needRoutine(t testing.TB) {
	if s := newRoutineSubject(1); !s.editor.HasKernel(&s.directory) {
		t.Skip("this takes AVX2")
	}
}

func TestRoutineChangesEqualGo(t *testing.T) {
	needRoutine(t)
	var routine, all uint64
	rapid.Check(t, func(t *rapid.T) {
		s := newRoutineSubject(rapid.SampledFrom([]int{1, 2, 5, 63, 140}).Draw(t, "lines"))
		s.directory.wide8 = rapid.Bool().Draw(t, "AVX-512, if there is") && s.directory.wide8
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		var live []uint64
		for range 3 {
			universe := s.directory.universe
			span := universe / rapid.SampledFrom([]uint64{1, 1, 1, 1, 2, 50}).Draw(t, "crowding")
			first, step := rng.Uint64N(universe-span+1), rapid.SampledFrom([]uint64{1, 1, 1, 255 * 40}).Draw(t, "step")
			target := s.grid.Slots() * rapid.SampledFrom([]int{99, 95, 95, 85, 30}).Draw(t, "load") / 100 / int(universe/span)
			for range s.grid.Slots()/12 + 4 {
				var records []uint64
				for range 1 + rng.IntN(40) {
					fingerprint := first + rng.Uint64N(span)/step*step
					switch {
					case rng.IntN(50) == 0:
						records = append(records, fingerprint<<2|OpDelete)
					case len(live) <= target:
						records, live = append(records, fingerprint<<2|OpAdd), append(live, fingerprint)
					default:
						i := rng.IntN(len(live))
						records, live[i] = append(records, live[i]<<2|OpDelete), live[len(live)-1]
						live = live[:len(live)-1]
					}
				}
				s.apply(t, records, rng.Uint32()|uint32(min(rng.IntN(4), 1))*0xffff)
				all += uint64(len(records))
			}
		}
		routine += s.routine
	})
	if t.Logf("%d of %d records were routine", routine, all); routine < all/2 {
		t.Error("too few")
	}
}

func TestRoutineChangesHeedTheLatch(t *testing.T) {
	needRoutine(t)
	for latch, want := range map[uint64]int{Inviting | 5*OneChange: 1, 0: 0, Inviting | Writing: 0, Inviting | Readers&-Readers: 0} {
		s := newRoutineSubject(8)
		s.apply(t, []uint64{OpAdd}, 1)
		s.directory.Latch(0).Store(latch)
		if n := s.editor.Apply(&s.directory, []uint64{4000<<2 | OpAdd}, 0); n != want || s.directory.Latch(0).Load() != latch+uint64(n)*OneChange {
			t.Errorf("%d records under the latch %x", n, latch)
		}
	}
}

// Someone may write over a file while it is being changed.
func FuzzRoutineChanges(f *testing.F) {
	needRoutine(f)
	for seed := range uint64(50) {
		f.Add(seed, []byte{})
	}
	f.Fuzz(func(t *testing.T, seed uint64, data []byte) {
		const lines, margin = 70, 2 * LineBytes
		s, rng := newRoutineSubject(lines), rand.New(rand.NewPCG(seed, 0))
		s.directory.wide8 = s.directory.wide8 && seed%2 == 0 // so that both kernels run
		memory := make([]byte, margin+lines*LineBytes+margin)
		s.grid = New(memory[margin:][:lines*LineBytes], 8)
		for i := range s.grid.data {
			s.grid.data[i] = byte(rng.Uint32() * min(rng.Uint32N(30), 1))
		}
		for i := range lines {
			s.grid.line(i).setOffset(rng.IntN(200) - 100)
		}
		copy(s.grid.data, data)
		s.directory.Attach(0, s.grid)
		s.directory.Ledger(0).Pages.Store(3)
		s.directory.Ledger(0).Tally.review = 1 << 30
		for range 2000 {
			s.editor.Apply(&s.directory, []uint64{rng.Uint64N(s.directory.universe)<<2 | (1 + rng.Uint64N(2))}, 0)
		}
		if clear(s.grid.data); slices.Max(memory) != 0 {
			t.Fatal("bytes outside the grid were changed")
		}
	})
}

package table

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// A routineSubject gives the same edits to Apply, as far as that takes them, and to plain Go.
type routineSubject struct {
	directory      Directory
	table, twin    Table
	editor, twinEd *Editor
	twinTally      Tally
	seq, routine   uint64
}

func newRoutineSubject(lines int) *routineSubject {
	const radix = 255
	s := &routineSubject{
		directory: NewDirectory(NewSplitter(uint64(lines)*LineBuckets*radix, radix, lines), 8, 1),
		table:     New(make([]byte, lines*LineBytes), 8), twin: plainGo(New(make([]byte, lines*LineBytes), 8)),
		editor: NewEditor(Adaptive), twinEd: NewEditor(Adaptive),
	}
	s.directory.Attach(0, s.table)
	s.directory.Guard(0).Store(Inviting)
	return s
}

func (s *routineSubject) inGo(e *Editor, t Table, tally *Tally, edit uint64) Outcome {
	p := s.directory.Place(edit >> 2)
	if edit&3 == AddEdit {
		return e.Add(t, tally, p.Bucket, p.Remainder)
	}
	return e.Delete(t, tally, p.Bucket, p.Remainder)
}

func (s *routineSubject) apply(t failer, edits []uint64, pages uint32) {
	ledger, guard := s.directory.Ledger(0), s.directory.Guard(0)
	ledger.Pages.Store(pages)
	for len(edits) > 0 {
		before, version := slices.Clone(s.table.data), guard.Load()
		n := s.editor.Apply(&s.directory, edits, s.seq)
		s.seq, s.routine = s.seq+uint64(n), s.routine+uint64(n)
		for _, edit := range edits[:n] {
			if outcome := s.inGo(s.twinEd, s.twin, &s.twinTally, edit); outcome != Changed {
				t.Fatalf("edit %x was made, but its outcome is %d", edit, outcome)
			}
		}
		if !bytes.Equal(s.table.data, s.twin.data) || ledger.Tally != s.twinTally || guard.Load() != version+uint64(n)*OneChange || n > 0 && ledger.Seq != s.seq {
			t.Fatalf("after %x: the tally is %v and not %v, or else the bytes, the guard or the seq differ", edits[:n], ledger.Tally, s.twinTally)
		}
		for i := range s.table.Lines() {
			if pages>>((i+1)/PageLines)&1 == 0 && !bytes.Equal(before[i*LineBytes:][:LineBytes], s.table.line(i)[:]) {
				t.Fatalf("line %d was changed, in a page that the ledger bars", i)
			}
		}
		if edits = edits[n:]; len(edits) > 0 {
			s.inGo(s.editor, s.table, &ledger.Tally, edits[0])
			s.inGo(s.twinEd, s.twin, &s.twinTally, edits[0])
			edits = edits[1:]
		}
	}
}

func needRoutine(t testing.TB) {
	if s := newRoutineSubject(1); !s.editor.Routine(&s.directory) {
		t.Skip("this takes AVX-512")
	}
}

func TestRoutineEditsEqualGo(t *testing.T) {
	needRoutine(t)
	var routine, all uint64
	rapid.Check(t, func(t *rapid.T) {
		s := newRoutineSubject(rapid.SampledFrom([]int{1, 2, 5, 63, 140}).Draw(t, "lines"))
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		var live []uint64
		for range 3 {
			universe := s.directory.universe
			span := universe / rapid.SampledFrom([]uint64{1, 1, 1, 1, 2, 50}).Draw(t, "crowding")
			first, step := rng.Uint64N(universe-span+1), rapid.SampledFrom([]uint64{1, 1, 1, 255 * 40}).Draw(t, "step")
			target := s.table.Slots() * rapid.SampledFrom([]int{99, 95, 95, 85, 30}).Draw(t, "load") / 100 / int(universe/span)
			for range s.table.Slots()/12 + 4 {
				var edits []uint64
				for range 1 + rng.IntN(40) {
					fingerprint := first + rng.Uint64N(span)/step*step
					switch {
					case rng.IntN(50) == 0:
						edits = append(edits, fingerprint<<2|DeleteEdit)
					case len(live) <= target:
						edits, live = append(edits, fingerprint<<2|AddEdit), append(live, fingerprint)
					default:
						i := rng.IntN(len(live))
						edits, live[i] = append(edits, live[i]<<2|DeleteEdit), live[len(live)-1]
						live = live[:len(live)-1]
					}
				}
				s.apply(t, edits, rng.Uint32()|uint32(min(rng.IntN(4), 1))*0xffff)
				all += uint64(len(edits))
			}
		}
		routine += s.routine
	})
	if t.Logf("%d of %d edits were routine", routine, all); routine < all/2 {
		t.Error("too few")
	}
}

func TestRoutineEditsHeedTheGuard(t *testing.T) {
	needRoutine(t)
	for guard, want := range map[uint64]int{Inviting | 5*OneChange: 1, 0: 0, Inviting | Writing: 0, Inviting | Readers&-Readers: 0} {
		s := newRoutineSubject(8)
		s.apply(t, []uint64{AddEdit}, 1)
		s.directory.Guard(0).Store(guard)
		if n := s.editor.Apply(&s.directory, []uint64{4000<<2 | AddEdit}, 0); n != want || s.directory.Guard(0).Load() != guard+uint64(n)*OneChange {
			t.Errorf("%d edits under the guard %x", n, guard)
		}
	}
}

// Someone may write over a file while it is being changed.
func FuzzRoutineEdits(f *testing.F) {
	needRoutine(f)
	for seed := range uint64(50) {
		f.Add(seed, []byte{})
	}
	f.Fuzz(func(t *testing.T, seed uint64, data []byte) {
		const lines, margin = 70, 2 * LineBytes
		s, rng := newRoutineSubject(lines), rand.New(rand.NewPCG(seed, 0))
		memory := make([]byte, margin+lines*LineBytes+margin)
		s.table = New(memory[margin:][:lines*LineBytes], 8)
		for i := range s.table.data {
			s.table.data[i] = byte(rng.Uint32() * min(rng.Uint32N(30), 1))
		}
		for i := range lines {
			s.table.line(i).setOffset(rng.IntN(200) - 100)
		}
		copy(s.table.data, data)
		s.directory.Attach(0, s.table)
		s.directory.Ledger(0).Pages.Store(3)
		s.directory.Ledger(0).Tally.review = 1 << 30
		for range 2000 {
			s.editor.Apply(&s.directory, []uint64{rng.Uint64N(s.directory.universe)<<2 | (1 + rng.Uint64N(2))}, 0)
		}
		if clear(s.table.data); slices.Max(memory) != 0 {
			t.Fatal("bytes outside the table were changed")
		}
	})
}

package grid

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestCheckNamesEachFault(t *testing.T) {
	for want, damage := range map[string]func(Grid){
		"free but ends a run":   func(t Grid) { t.line(1).flipEnds(only(30)) },
		"free but inside a run": func(t Grid) { t.line(0).setRemainder(t.w, 20, 9) },
		"last run has no end":   func(t Grid) { t.line(1).setRemainder(t.w, 47, 9) },
		"outside 0 to 96":       func(t Grid) { t.line(0).setOffset(-1) },
		"inside a run":          func(t Grid) { t.line(1).setOffset(-47) },
		"2 occupied buckets":    func(t Grid) { t.line(0).setOccupied(3) },
		"0 run ends":            func(t Grid) { t.line(1).setOffset(-48) },
	} {
		tb := New(make([]byte, 2*LineBytes), 8)
		tb.Fill([]Entry{NewEntry(0, 1), NewEntry(0, 2)})
		damage(tb)
		if _, err := tb.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Check = %v, want %q", err, want)
		}
	}
}

func TestExceedsFindsOneLargeRemainderAnywhere(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rapid.IntRange(MinWidth, MaxWidth).Draw(t, "r")
		limit := rapid.Uint64Range(1, MaxRemainder(r)).Draw(t, "limit")
		tb := New(bytes.Repeat([]byte{0xff}, 2*LineBytes), r)
		set := func(slot int, rem uint64) {
			l, index := tb.at(slot)
			l.setRemainder(tb.w, index, uint32(rem))
		}
		for slot := range tb.Slots() {
			set(slot, limit)
		}
		for slot := range tb.Slots() {
			for _, rem := range []uint64{min(limit+1, tb.w.mask), rapid.Uint64Range(0, tb.w.mask).Draw(t, "rem"), limit} {
				if set(slot, rem); tb.exceeds(limit) != (rem > limit) {
					t.Fatalf("wrong about %d in slot %d", rem, slot)
				}
			}
		}
	})
}

// Lookups must survive any bytes, and everything else any bytes that Check accepts.
func FuzzGrid(f *testing.F) {
	rng := rand.New(rand.NewPCG(8, 9))
	for _, r := range []int{6, 8, 13, 32} {
		s := newSubject(r, 3, Graveyard)
		fillUp(s, rng, 0, 3*LineBuckets)
		for _, e := range s.model[10:20] {
			s.editor.Delete(s.grid, &s.tally, e.Bucket(), e.Remainder())
		}
		f.Add(s.grid.data, uint8(r-MinWidth), uint8(r))
	}
	f.Fuzz(func(t *testing.T, data []byte, width, policy uint8) {
		r, lines := MinWidth+int(width)%(MaxWidth-MinWidth+1), min(len(data)/LineBytes, 8)
		if lines == 0 {
			return
		}
		s := newSubject(r, lines, Policy(policy)%Policies)
		copy(s.grid.data, data)
		copy(s.twin.data, data)
		for bucket := range lines * LineBuckets {
			s.grid.Contains(bucket, uint32(bucket%63+1))
			s.twin.Count(bucket, uint32(bucket%63+1))
		}
		count, err := s.grid.Check()
		if err != nil {
			return
		}
		s.tally.Count, s.twinTally.Count, s.model = int32(count), int32(count), s.grid.AppendEntries(nil)
		for _, e := range s.model {
			if _, n := s.copies(e); n > MaxCopies {
				return // no writer makes these, and the model does not cover them
			}
		}
		s.lookUpAll(t)
		rng := rand.New(rand.NewPCG(uint64(policy), 0))
		for range 20 {
			s.add(t, randomEntry(rng, r, 0, lines*LineBuckets, 1<<32))
			s.delete(t, s.model[rng.IntN(len(s.model))])
		}
	})
}

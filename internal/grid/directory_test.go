package grid

import (
	"math/bits"
	"testing"

	"pgregory.net/rapid"
)

func TestSplitterIsExactAndHasAnInverse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		radix := rapid.Uint64Range(1, MaxRemainder(MaxWidth)).Draw(t, "radix")
		lines := rapid.IntRange(1, MaxLines).Draw(t, "lines")
		span := radix * uint64(lines) * LineBuckets
		universe := uint64(1) << min(bits.Len64(span)+29, 62)
		// Division goes wrong, if it does, next to a multiple.
		x := rapid.Uint64Range(0, universe-1).Draw(t, "fingerprint")
		s := NewSplitter(universe, radix, lines)
		for _, x := range []uint64{x, x / radix * radix, max(x/radix*radix, 1) - 1, max(x/span*span, 1) - 1, universe - 1} {
			want := Place{int(x / span), int(x % span / radix), uint32(x%radix) + 1}
			if got := s.Place(x); got != want {
				t.Fatalf("Place(%d) = %v, want %v", x, got, want)
			}
			if back, ok := s.Fingerprint(want.Grid, NewEntry(want.Bucket, want.Remainder)); back != x || !ok {
				t.Fatalf("%d came back as %d, %t", x, back, ok)
			}
		}
	})
}

func TestDirectoryProbesOnlyInvitingGrids(t *testing.T) {
	for _, w := range []*width{&widths[9], &widths[8], withoutDeposit(New(nil, 8)).w} {
		probeDirectoryOf(t, w)
	}
}

func probeDirectoryOf(t *testing.T, w *width) {
	const lines, radix = 8, 250
	r := w.r
	latchs := []uint64{Inviting, Inviting | 7<<32, 0, Inviting | Writing}
	universe := uint64(len(latchs) * lines * LineBuckets * radix)
	d := NewDirectory(NewSplitter(universe, radix, lines), r, len(latchs))

	d.w, d.bytes, d.wide8 = w, d.bytes && w.deposits, d.wide8 && w.wide8

	var grids []Grid
	for i, latch := range latchs {
		grids = append(grids, New(make([]byte, lines*LineBytes), r))
		d.Attach(i, grids[i])
		d.Latch(i).Store(latch)
	}
	fingerprints, editor := randomHashes(1, 2700), NewEditor(Adaptive)
	for i := range fingerprints {
		fingerprints[i] %= universe
		if p := d.Place(fingerprints[i]); i%2 == 0 {
			editor.Add(grids[p.Grid], &Tally{}, p.Bucket, p.Remainder)
		}
	}

	verdicts, decided := make([]Verdict, len(fingerprints)), 0
	d.Prefetch(fingerprints)
	d.ProbeAll(fingerprints, verdicts)
	for i, v := range verdicts {
		p := d.Place(fingerprints[i])
		if v != d.Probe(fingerprints[i]) {
			t.Fatalf("Probe and ProbeAll differ on %v", p)
		}
		if v == Undecided {
			continue
		}
		if decided++; p.Grid >= 2 || (v == Present) != plainGo(grids[p.Grid]).Contains(p.Bucket, p.Remainder) {
			t.Fatalf("verdict %d on %v", v, p)
		}
	}
	if haveKernels && decided < len(verdicts)/3 {
		t.Errorf("only %d verdicts", decided)
	}
}

// The kernels place an 8-bit remainder by a shorter division than the splitter's.
func TestDirectoryPlacesAsItsSplitterDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		radix := rapid.Uint64Range(1, MaxRemainder(8)).Draw(t, "radix")
		lines, grids := rapid.IntRange(3, MaxLines).Draw(t, "lines"), rapid.IntRange(1, 1<<12).Draw(t, "grids")
		span := radix * uint64(lines) * LineBuckets
		universe := span * uint64(grids)
		d := NewDirectory(NewSplitter(universe, radix, lines), 8, grids)
		x := rapid.Uint64Range(0, universe-1).Draw(t, "fingerprint")
		for _, x := range []uint64{x, x / radix * radix, max(x/radix*radix, 1) - 1, x / span * span, max(x/span*span, 1) - 1, universe - 1} {
			p, grid := d.Place(x), New(make([]byte, lines*LineBytes), 8)
			d.Attach(p.Grid, grid)
			d.Latch(p.Grid).Store(Inviting)
			NewEditor(Adaptive).Add(grid, &Tally{}, p.Bucket, p.Remainder)
			if here, beside := d.Probe(x), d.Probe(x^1); here != Present || beside == Present {
				t.Fatalf("with only %d at %v, its verdict is %d, and its neighbour's %d", x, p, here, beside)
			}
		}
	})
}

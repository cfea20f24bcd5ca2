package main

import (
	"cmp"
	"errors"
	"path/filepath"
)

// A scaleTrial is a filter for n keys that starts empty. Filling the largest would take ten
// minutes, and its load changes what an add costs far less than its size does.
type scaleTrial struct {
	graveyard
	n, added int
}

// add adds new keys one by one, or in batches.
func (t *scaleTrial) add(n int, batched bool) error {
	const chunk = 4096
	for lo := t.added; lo < t.added+n; lo += chunk {
		k := makeKeys(min(chunk, t.added+n-lo), func(dst []byte, i int) []byte { return appendRandomKey(dst, lo+i) })
		add := t.addEach
		if batched {
			add = t.addInBatches
		}
		if err := add(k); err != nil {
			return err
		}
	}
	t.added += n
	return nil
}

// warmUp has every segment verified, and changes nearly every page, so that what follows is the steady state of a service.
func (t *scaleTrial) warmUp() error { return t.add(min(t.n/400+50_000, t.n/10), true) }

func measureScale(b *bench) (err error) {
	sizes, turns := []int{1e6, 5e6, 3e7, 2e8, 6e8, 2e9}, 5*b.rounds
	if b.quick {
		sizes = []int{1e5, 1e6, 2e6}
	}
	s, trials, progress := samples{}, []*scaleTrial{}, newProgress("sizes", len(sizes)+turns)
	for _, n := range sizes {
		t := &scaleTrial{graveyard: graveyard{path: filepath.Join(b.scratch, countLabel(n))}, n: n}
		if err := t.reset(n, nil); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, t.remove()) }()
		if err := s.try(1e9, t.warmUp, countLabel(n), "warm"); err != nil {
			return err
		}
		trials = append(trials, t)
		progress()
	}
	absent := makeKeys(b.size(1000, 500_000), func(dst []byte, i int) []byte { return appendRandomKey(dst, -1-i) })
	for range turns {
		for _, t := range trials {
			n, label := min(t.n*8/10/turns/2, 500_000), countLabel(t.n)
			err := s.try(n, func() error { return t.add(n, false) }, label, "Add")
			if err := cmp.Or(err, s.try(n, func() error { return t.add(n, true) }, label, "AddBatch"), t.Sync()); err != nil {
				return err
			}
			s.time(absent.len(), func() { t.countMaybes(absent) }, label, "MayContain")
			s.time(absent.len(), func() { t.lookUpInBatches(absent) }, label, "MayContainBatch")
		}
		progress()
	}

	works := []string{"Add", "AddBatch", "MayContain", "MayContainBatch"}
	r, c := newReport("capacity", "file, MiB", "Add, ns", "AddBatch, ns", "MayContain, ns", "MayContainBatch, ns", "first use of all segments, s"), newChart(works)
	for _, t := range trials {
		figures := []float64{float64(t.Counters().FileBytes) / (1 << 20)}
		for _, work := range append(works, "warm") {
			figures = append(figures, s.median(countLabel(t.n), work))
		}
		r.add([]string{countLabel(t.n)}, figures...)
	}
	p := c.lines("Graveyard, by the size of the filter", "ns a key", sizes, func(work string, n int) float64 { return s.median(countLabel(n), work) })
	overSizes(p, sizes)
	return cmp.Or(b.draw("scale", c, 1), b.show("scale", r))
}

package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"github.com/graveyard-filter/graveyard/mmapfilter"
)

// inParallel gives each of some goroutines an equal share of the keys.
func inParallel(goroutines int, k keys, work func(keys) error) error {
	var wg sync.WaitGroup
	errs := make([]error, goroutines)
	for i := range goroutines {
		wg.Go(func() { errs[i] = work(k.slice(i*k.len()/goroutines, (i+1)*k.len()/goroutines)) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

func measureConcurrency(b *bench) (err error) {
	g, r := &graveyard{path: filepath.Join(b.scratch, "shared.gf")}, newReport("measure", "figure")
	progress := newProgress("concurrency", 3)
	for _, n := range b.peerSizes() {
		if err == nil {
			err = g.measureShared(b, r, makeKeys(n, appendRandomKey))
			progress()
		}
	}
	if err == nil {
		err = g.measureSyncWrites(b, r)
		progress()
	}
	if err := errors.Join(err, g.remove()); err != nil {
		return err
	}
	return b.show("peers-concurrency", r)
}

// measureShared times each add of a fill, and then lookups from one goroutine and two.
func (g *graveyard) measureShared(b *bench, r *report, k keys) (err error) {
	if err := g.reset(k.len(), nil); err != nil {
		return err
	}
	each := make([]float64, k.len())
	for i := range each {
		each[i] = nanos(func() { err = g.Add(k.at(i)) })
		if err != nil {
			return err
		}
	}
	label, checkpoints := countLabel(k.len())+" keys: ", g.Stats().Checkpoints
	r.add([]string{fmt.Sprintf("%sp99.9 of Add in µs, over %d checkpoints", label, checkpoints)}, quantile(each, 0.999)/1e3)
	if _, err := g.reopen(); err != nil {
		return err
	}

	s, some := samples{}, k.slice(0, min(k.len(), 1<<22))
	for range 5 * b.rounds {
		for _, goroutines := range []int{1, 2} {
			s.time(some.len(), func() {
				_ = inParallel(goroutines, some, func(k keys) error { g.countMaybes(k); return nil })
			}, fmt.Sprint(goroutines))
		}
	}
	r.add([]string{label + "lookups by two goroutines, over those by one"}, s.median("1")/s.median("2"))
	return nil
}

func (g *graveyard) measureSyncWrites(b *bench, r *report) error {
	s, writers := samples{}, []int{1, 64}
	for range b.rounds {
		for _, goroutines := range writers {
			k := makeKeys(goroutines*b.size(20, 2000), appendRandomKey)
			if err := g.reset(1e6, &mmapfilter.Options{SyncWrites: true}); err != nil {
				return err
			}
			if err := s.try(k.len(), func() error { return inParallel(goroutines, k, g.addEach) }, fmt.Sprint(goroutines)); err != nil {
				return err
			}
		}
	}
	for _, goroutines := range writers {
		r.add([]string{fmt.Sprintf("adds a second with SyncWrites, goroutines: %d", goroutines)}, 1e9/s.median(fmt.Sprint(goroutines)))
	}
	return nil
}

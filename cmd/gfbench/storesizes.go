package main

import (
	"errors"
	"path/filepath"
	"strconv"
)

// compareStoreSizes loads keys in order, which is quicker and makes the same filter. It also
// leaves small tables, and more in the larger store than Pebble keeps open by default. A false
// positive then has to open one, so the stores are read with both limits.
func compareStoreSizes(b *bench) error {
	sets := []dataSet{{n: b.size(30_000, 30_000_000), sorted: true}, {n: b.size(100_000, 100_000_000), sorted: true}}
	progress := newProgress("store sizes", len(sets))
	for _, d := range sets {
		if err := d.load(filepath.Join(b.scratch, countLabel(d.n)), engineOptions{filtered: true}); err != nil {
			return err
		}
		progress()
	}
	r := newReport("MaxOpenFiles", "keys", "tables", "absent Get, ns", "over the first", "Open until in use, ms")
	for _, openFiles := range []int{1000, 4000} {
		if err := readStoreSizes(b, r, sets, openFiles); err != nil {
			return err
		}
	}
	return b.show("store-sizes", r)
}

func readStoreSizes(b *bench, r *report, sets []dataSet, openFiles int) (err error) {
	s, engines := samples{}, make([]*engine, len(sets))
	for i, d := range sets {
		if err := s.try(1e6, func() (err error) {
			o := engineOptions{filtered: true, cacheBytes: 32 << 20, openFiles: openFiles}
			if engines[i], err = openEngine(filepath.Join(b.scratch, countLabel(d.n)), o); err == nil {
				err = engines[i].awaitFilter()
			}
			return err
		}, countLabel(d.n), "open"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, engines[i].db.Close()) }()
	}
	for range b.size(3, 30) * b.rounds {
		for i, d := range sets {
			gets := b.size(1000, 200_000)
			if err := s.try(gets, func() error { return d.get(engines[i], gets, false) }, countLabel(d.n), "get"); err != nil {
				return err
			}
		}
	}
	for i, d := range sets {
		label := countLabel(d.n)
		get := s.median(label, "get")
		r.add([]string{strconv.Itoa(openFiles), label, strconv.Itoa(engines[i].stats().Tables)},
			get, get/s.median(countLabel(sets[0].n), "get"), s.median(label, "open"))
	}
	return nil
}

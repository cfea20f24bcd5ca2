package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

// storeUnlessThere offers a new store d.n blocks one by one, as a block store gets them. Every tenth is one that it has had.
func (d dataSet) storeUnlessThere(dir string, o engineOptions) error {
	o.cacheBytes, o.memTableBytes = 64<<20, memTableBytes
	e, err := openEngine(dir, o)
	if err != nil {
		return err
	}
	var (
		buf    [32]byte
		value  []byte
		stored int
	)
	for i := 0; i < d.n && err == nil; i++ {
		block, again := stored, i%10 == 9
		if again {
			block, _ = pick(mix(uint64(i)), stored)
		}
		key, there := d.key(&buf, block), false
		if there, err = e.has(key); err == nil && there != again {
			err = fmt.Errorf("block %d: found is %t", block, there)
		} else if err == nil && !there {
			value = d.appendValue(value[:0], block)
			err, stored = e.set(key, value), stored+1
		}
	}
	return errors.Join(cmp.Or(err, e.settle()), e.db.Close())
}

func compareStoreJobs(b *bench) error {
	d, dir := dataSet{n: b.size(20_000, 4_000_000), valueWords: 12}, filepath.Join(b.scratch, "job")
	s, progress := samples{}, newProgress("a block store's job", 2*b.rounds)
	r := newReport("Pebble", "plain, s", "filtered, s", "times as fast")
	for _, version := range []string{"v2", "v1"} {
		for round := range b.rounds {
			for _, i := range [2]int{round % 2, 1 - round%2} {
				runtime.GC()
				job := func() error { return d.storeUnlessThere(dir, engineOptions{v1: version == "v1", filtered: i == 1}) }
				if err := cmp.Or(s.try(1e9, job, version, pairNames[i]), os.RemoveAll(dir)); err != nil {
					return err
				}
			}
			progress()
		}
		plain, ours := s.median(version, "plain"), s.median(version, "filtered")
		r.add([]string{version}, plain, ours, plain/ours)
	}
	return b.show("store-job", r)
}

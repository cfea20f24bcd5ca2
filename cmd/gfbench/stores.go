package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2"
)

// A store is a Pebble store on disk with one kind of filter.
type store struct {
	*pebble.DB
	name, dir string
	policy    pebble.FilterPolicy
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

// settleKeys fit one memtable of memTableBytes, so that Pebble never flushes by itself.
const settleKeys, memTableBytes = 250_000, 64 << 20

// open leaves Pebble at its defaults, but for the memtable. A store that is only read is kept as it is.
func (s *store) open(cacheBytes int64, readOnly bool) (err error) {
	o := &pebble.Options{CacheSize: cacheBytes, ReadOnly: readOnly, Logger: quiet{pebble.DefaultLogger}, FormatMajorVersion: pebble.FormatNewest}
	o.Levels[0].FilterPolicy = s.policy
	if !readOnly {
		o.MemTableSize = memTableBytes
	}
	s.DB, err = pebble.Open(s.dir, o)
	return err
}

// settle flushes, and lets compactions run their course.
func (s *store) settle() error {
	err := s.Flush()
	for s.Metrics().Compact.NumInProgress > 0 {
		time.Sleep(time.Millisecond)
	}
	return err
}

// load writes n keys in random order. It settles the store at fixed points, as the
// shape of the tree would otherwise be left to chance, and matter more than the filter.
func (s *store) load(n int) error {
	if err := cmp.Or(os.RemoveAll(s.dir), s.open(64<<20, false)); err != nil {
		return err
	}
	var key, value []byte
	var err error
	for lo := 0; lo < n && err == nil; lo += 1000 {
		batch := s.NewBatch()
		for i := lo; i < min(lo+1000, n); i++ {
			key, value = appendRandomKey(key[:0], i), appendRandomKey(appendRandomKey(value[:0], -i), ^i)
			err = cmp.Or(err, batch.Set(key, value, nil))
		}
		if err = errors.Join(err, batch.Commit(pebble.NoSync), batch.Close()); err == nil && (lo+1000)%settleKeys == 0 {
			err = s.settle()
		}
	}
	return errors.Join(cmp.Or(err, s.settle()), s.Close())
}

// get reads n keys that are picked from the numbers lo to just below hi.
func (s *store) get(n, lo, hi, seed int, want error) error {
	var key []byte
	for i := range n {
		k, _ := pick(mix(uint64(seed*n+i)), hi-lo)
		key = appendRandomKey(key[:0], lo+k)
		_, closer, err := s.Get(key)
		if err == nil {
			err = closer.Close()
		}
		if !errors.Is(err, want) {
			return fmt.Errorf("%s: key %d gave %v", s.name, lo+k, err) //nolint:errorlint // it may be nil
		}
	}
	return nil
}

func (s *store) filterBytes() (total uint64, _ error) {
	levels, err := s.SSTables(pebble.WithProperties())
	for _, level := range levels {
		for _, t := range level {
			total += t.Properties.FilterSize
		}
	}
	return total, err
}

func compareStores(b *bench) error {
	n, gets := b.size(50_000, 5_000_000), b.size(200, 2000)
	stores := []*store{{name: "Graveyard", policy: pebblev2.FilterPolicy(10)}, {name: "Bloom", policy: bloom.FilterPolicy(10)}, {name: "no filter", policy: pebble.NoFilterPolicy}}
	caches := []int64{1 << 30, 8 << 20}
	s, progress := samples{}, newProgress("Pebble stores", b.rounds*len(stores)+len(caches))
	var names, cacheNames []string
	for _, st := range stores {
		st.dir, names = filepath.Join(b.scratch, st.name), append(names, st.name)
	}
	for range b.rounds {
		for _, st := range stores {
			if err := s.try(1e9, func() error { return st.load(n) }, st.name, "load"); err != nil {
				return err
			}
			progress()
		}
	}

	r := newReport("block cache", "filter", "absent Gets a second", "present Gets a second", "filters read an absent Get", "false positives, %", "filter bytes", "load, s")
	for _, cacheBytes := range caches {
		cache := fmt.Sprintf("%d MiB", cacheBytes>>20)
		cacheNames = append(cacheNames, cache)
		if err := readStores(b, s, stores, cache, cacheBytes, n, gets); err != nil {
			return err
		}
		for _, name := range names {
			of := func(what string) float64 { return s.median(name, what, cache) }
			r.add([]string{cache, name}, 1e9/of("absent"), 1e9/of("present"), of("read"), of("wrong"), of("bytes"), s.median(name, "load"))
		}
		progress()
	}
	c := newChart(names)
	for _, work := range []string{"absent", "present"} {
		c.bars(work+" Gets, by block cache", "thousand a second", cacheNames, func(name, cache string) float64 { return 1e6 / s.median(name, work, cache) })
	}
	return cmp.Or(b.draw("pebble-stores", c, 2), b.show("pebble-stores", r))
}

func readStores(b *bench, s samples, stores []*store, cache string, cacheBytes int64, n, gets int) (err error) {
	for _, st := range stores {
		if err := st.open(cacheBytes, true); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, st.Close()) }()
		// These Gets warm the cache too.
		some := 200 * gets
		err := st.get(some, n, 2*n, -1, pebble.ErrNotFound)
		filter := st.Metrics().Filter
		denied, passed := float64(filter.Hits), float64(filter.Misses)
		bytes, sizeErr := st.filterBytes()
		if err := cmp.Or(err, sizeErr, st.get(some, 0, n, -1, nil)); err != nil {
			return err
		}
		s.add((denied+passed)/float64(some), st.name, "read", cache)
		s.add(100*passed/(denied+passed), st.name, "wrong", cache)
		s.add(float64(bytes), st.name, "bytes", cache)
	}
	for turn := range b.size(5, 100) * b.rounds {
		for _, i := range rand.Perm(len(stores)) {
			st := stores[i]
			err := s.try(gets, func() error { return st.get(gets, n, 2*n, turn, pebble.ErrNotFound) }, st.name, "absent", cache)
			if err := cmp.Or(err, s.try(gets, func() error { return st.get(gets, 0, n, turn, nil) }, st.name, "present", cache)); err != nil {
				return err
			}
		}
	}
	return nil
}

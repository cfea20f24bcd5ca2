package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
)

// A dataSet is the entries of a store. Those with odd numbers are never written.
type dataSet struct {
	n          int
	sorted     bool // the keys come in the order of their numbers
	valueWords int
}

// key makes a key of 32 bytes.
func (d dataSet) key(buf *[32]byte, i int) []byte {
	x := mix(uint64(i))
	for word := range uint64(4) {
		binary.BigEndian.PutUint64(buf[8*word:], x*(2*word*0xbf58476d1ce4e5b9+1))
	}
	if d.sorted {
		binary.BigEndian.PutUint64(buf[:], uint64(i))
	}
	return buf[:]
}

// write writes the present keys from lo to just below hi, in batches.
func (d dataSet) write(e *engine, lo, hi int) (err error) {
	var key [32]byte
	var value []byte
	for ; lo < hi && err == nil; lo += 1000 {
		err = e.write(min(hi-lo, 1000), func(i int) ([]byte, []byte) {
			value = value[:0]
			for word := range d.valueWords {
				value = binary.LittleEndian.AppendUint64(value, mix(uint64(word<<40+lo+i)))
			}
			return d.key(&key, 2*(lo+i)), value
		})
	}
	return err
}

// load makes a store, and lets all background work end. See store.load for why it
// settles at fixed points.
func (d dataSet) load(dir string, o engineOptions) error {
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	o.cacheBytes, o.memTableBytes = 64<<20, memTableBytes
	e, err := openEngine(dir, o)
	if err != nil {
		return err
	}
	for lo := 0; lo < d.n && err == nil; lo += settleKeys {
		err = cmp.Or(d.write(e, lo, min(lo+settleKeys, d.n)), e.settle())
	}
	return errors.Join(err, e.awaitFilter(), e.db.Close())
}

// get reads n random keys, which are all present or all absent.
func (d dataSet) get(e *engine, n int, present bool) error {
	var key [32]byte
	want, seed := e.notFound, rand.Uint64()
	if present {
		want = nil
	}
	for i := range uint64(n) {
		k, _ := pick(mix(seed+i), d.n)
		_, closer, err := e.db.Get(d.key(&key, 2*k+one(!present)))
		if err == nil {
			err = closer.Close()
		}
		if err != want { //nolint:errorlint // Pebble does not wrap it
			return fmt.Errorf("key %d gave %v", k, err) //nolint:errorlint // it may be nil
		}
	}
	return nil
}

// seek looks for n absent keys with one iterator, which is the best that it can do.
func (d dataSet) seek(e *engine, n int) error {
	it, err := e.newSeeker()
	if err != nil {
		return err
	}
	var key [32]byte
	for range n {
		if it.SeekPrefixGE(d.key(&key, 2*rand.IntN(d.n)+1)) {
			err = errors.New("an absent key was found")
		}
	}
	return errors.Join(err, it.Close())
}

// A pair is a store with the filter, and a copy of its tables without.
type pair struct {
	*bench
	samples
	dataSet
	version string
	engines [2]*engine // plain, filtered
}

var pairNames = [2]string{"plain", "filtered"}

func (p *pair) dir(i int) string { return filepath.Join(p.scratch, p.version+pairNames[i]) }

func (p *pair) options(i int) engineOptions {
	return engineOptions{v1: p.version == "v1", filtered: i == 1}
}

func (p *pair) loadBoth(rounds int) error {
	for round := range rounds {
		for _, i := range [2]int{round % 2, 1 - round%2} {
			runtime.GC()
			before := cpuSeconds()
			if err := p.load(p.dir(i), p.options(i)); err != nil {
				return err
			}
			p.add(cpuSeconds()-before, p.version, pairNames[i], "load")
		}
	}
	// Both are read with the same tree, whose shape would otherwise count too.
	e, err := openEngine(p.dir(1), p.options(1))
	if err != nil {
		return err
	}
	return errors.Join(cmp.Or(os.RemoveAll(p.dir(0)), e.settle(), e.awaitFilter(), e.checkpoint(p.dir(0))), e.db.Close())
}

// with opens both stores for some work.
func (p *pair) with(cacheBytes int64, still bool, work func() error) (err error) {
	for i := range p.engines {
		o := p.options(i)
		o.cacheBytes, o.still = cacheBytes, still
		if err := p.try(1e6, func() (err error) {
			if p.engines[i], err = openEngine(p.dir(i), o); err == nil {
				err = p.engines[i].awaitFilter()
			}
			return err
		}, p.version, pairNames[i], "open"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, p.engines[i].db.Close()) }()
	}
	return work()
}

// read has the stores take short turns. A turn of absent Gets lasts about as long in both.
func (p *pair) read(cache string, warmUp int) error {
	gets := p.size(100, 2000)
	for _, e := range p.engines {
		if err := p.get(e, warmUp, true); err != nil {
			return err
		}
	}
	// One kind of work after the other, or the plain store's absent Gets would warm the
	// processor's caches for its present ones.
	for _, work := range []string{"present Get", "absent Get", "absent SeekPrefixGE"} {
		for range p.size(3, 30) * p.rounds {
			for _, i := range rand.Perm(2) {
				e, n := p.engines[i], gets
				turn := func() error { return p.get(e, n, work == "present Get") }
				if work == "absent Get" && e.filter != nil {
					n *= 25
				} else if work == "absent SeekPrefixGE" {
					if turn = func() error { return p.seek(e, n) }; e.newSeeker == nil || e.filter != nil {
						continue
					}
				}
				if err := p.try(n, turn, p.version, pairNames[i], work, cache); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// readBesideWriter gives each store in turn a writer that never rests.
func (p *pair) readBesideWriter(cache string) error {
	written := [2]int{p.n, p.n}
	for range p.rounds {
		for i, e := range p.engines {
			var done atomic.Bool
			failed := make(chan error, 1)
			go func() {
				next := written[i] + p.size(20_000, 250_000)
				failed <- p.write(e, written[i], next)
				written[i] = next
				done.Store(true)
			}()
			var err error
			for gets := p.size(100, 2000); err == nil; {
				err = errors.Join(
					p.try(gets, func() error { return p.get(e, gets, false) }, p.version, pairNames[i], "absent Get", cache),
					p.try(gets, func() error { return p.get(e, gets, true) }, p.version, pairNames[i], "present Get", cache))
				if done.Load() {
					break
				}
			}
			if err := errors.Join(err, <-failed, e.settle(), e.awaitFilter()); err != nil {
				return err
			}
		}
	}
	return nil
}

const (
	largeCache, smallCache = "3 GiB", "32 MiB"
	besideWriter           = "32 MiB, beside a writer"
)

func (p *pair) run(loads int, costs *report) error {
	if err := p.loadBoth(loads); err != nil {
		return err
	}
	err := p.with(3<<30, true, func() error { return p.read(largeCache, p.n/5) })
	if err := cmp.Or(err, p.with(32<<20, true, func() error {
		err := p.read(smallCache, p.n/100)
		s := p.engines[1].stats()
		plain, ours := p.median(p.version, "plain", "load"), p.median(p.version, "filtered", "load")
		costs.add([]string{p.version}, plain, ours/plain, 100*float64(s.FalsePositives)/float64(s.FalsePositives+s.GetsSaved),
			8*float64(s.FilterBytes)/float64(s.Entries), float64(s.RosterBytes)/float64(s.Entries), p.median(p.version, "filtered", "open"))
		return err
	})); err != nil {
		return err
	}
	err = p.with(32<<20, false, func() error { return p.readBesideWriter(besideWriter) })
	return errors.Join(err, os.RemoveAll(p.dir(0)), os.RemoveAll(p.dir(1)))
}

func compareWholeStores(b *bench) error {
	s, progress := samples{}, newProgress("whole stores", 2)
	gets := newReport("Pebble", "block cache", "work", "plain ns", "filtered ns", "times as fast")
	costs := newReport("Pebble", "plain load, processor s", "filtered over plain", "false positives, %", "filter bits an entry", "roster bytes an entry", "Open until in use, ms")
	for i, version := range []string{"v2", "v1"} {
		p := pair{bench: b, samples: s, dataSet: dataSet{n: b.size(20_000, 10_000_000), valueWords: 12}, version: version}
		if err := p.run([]int{b.rounds, 1}[i], costs); err != nil {
			return err
		}
		for _, cache := range []string{largeCache, smallCache, besideWriter} {
			for _, work := range [][2]string{{"absent Get", "absent Get"}, {"absent SeekPrefixGE", "absent Get"}, {"present Get", "present Get"}} {
				if plain, ours := s.median(version, "plain", work[0], cache), s.median(version, "filtered", work[1], cache); plain > 0 {
					gets.add([]string{version, cache, work[0]}, plain, ours, plain/ours)
				}
			}
		}
		progress()
	}
	return cmp.Or(b.show("store-gets", gets), b.show("store-costs", costs))
}

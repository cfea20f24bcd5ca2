package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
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

func (d dataSet) appendValue(value []byte, i int) []byte {
	for word := range d.valueWords {
		value = binary.LittleEndian.AppendUint64(value, mix(uint64(word<<40+i)))
	}
	return value
}

// write writes the present keys from lo to just below hi, in batches.
func (d dataSet) write(e *engine, lo, hi int) (err error) {
	var key [32]byte
	var value []byte
	for ; lo < hi && err == nil; lo += 1000 {
		err = e.write(min(hi-lo, 1000), func(i int) ([]byte, []byte) {
			value = d.appendValue(value[:0], lo+i)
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
	return d.getMixed(e, n, 100*one(!present), false)
}

// getMixed reads n random keys, of which so many percent are absent. If always is set, MayContain stands in front of each Get.
func (d dataSet) getMixed(e *engine, n, percent int, always bool) error {
	var buf [32]byte
	seed := rand.Uint64()
	for i := range uint64(n) {
		k, rest := pick(mix(seed+i), d.n)
		lot, _ := pick(rest, 100)
		key, found := d.key(&buf, 2*k+one(lot < percent)), false
		if !always || e.filter.MayContain(key) {
			var err error
			if found, err = e.has(key); err != nil {
				return err
			}
		}
		if found == (lot < percent) {
			return fmt.Errorf("key %d: found is %t", k, found)
		}
	}
	return nil
}

// hasBatches looks for n absent keys, 256 at a time.
func (d dataSet) hasBatches(e *engine, n int) error {
	var (
		bufs  [256][32]byte
		keys  [len(bufs)][]byte
		found [len(bufs)]bool
	)
	seed := rand.Uint64()
	for ; n > 0; n -= len(keys) {
		some := keys[:min(n, len(keys))]
		for i := range some {
			k, _ := pick(mix(seed+uint64(n-i)), d.n)
			some[i] = d.key(&bufs[i], 2*k+1)
		}
		if err := e.filter.HasBatch(some, found[:]); err != nil || slices.Contains(found[:], true) {
			return cmp.Or(err, errors.New("an absent key was found"))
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

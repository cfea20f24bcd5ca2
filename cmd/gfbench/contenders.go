package main

import (
	"errors"
	"os"

	"github.com/FastFilter/xorfilter"
	"github.com/bits-and-blooms/bloom/v3"
	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2"
	cuckoo "github.com/seiflotfy/cuckoofilter"

	"github.com/graveyard-filter/graveyard/mmapfilter"
)

// A contender is a filter. Its methods take many keys, so that each has its own
// loop around a direct call.
type contender interface {
	// fill starts from empty, and sizes the filter for just these keys.
	fill(k keys) error
	countMaybes(k keys) int
	bytes() int
}

// A deleter is a contender that can delete one key and add another, in turn.
type deleter interface {
	churn(out, in keys) error
}

func one(b bool) int {
	if b {
		return 1
	}
	return 0
}

type graveyard struct {
	*mmapfilter.Filter
	path string
	rate float64
}

// reset makes the empty file, which is not timed.
func (g *graveyard) reset(n int, o *mmapfilter.Options) (err error) {
	if err = g.remove(); err == nil {
		g.Filter, err = mmapfilter.Create(g.path, mmapfilter.Config{Capacity: uint64(n), FalsePositiveRate: g.rate}, o)
	}
	return err
}

// reopen returns the bytes that were written since the last open, Close included.
func (g *graveyard) reopen() (written uint64, err error) {
	if err := g.Close(); err != nil {
		return 0, err
	}
	written = g.Stats().BytesWritten
	if g.Filter, err = mmapfilter.Open(g.path, nil); err == nil {
		g.Stats() // which verifies every segment, as use would have
	}
	return written, err
}

func (g *graveyard) remove() error {
	f := g.Filter
	g.Filter = nil
	if f == nil {
		return nil
	}
	return errors.Join(f.Close(), os.Remove(g.path))
}

func (g *graveyard) addEach(k keys) error {
	for i := range k.len() {
		if err := g.Add(k.at(i)); err != nil {
			return err
		}
	}
	return nil
}

func (g *graveyard) addInBatches(k keys) error {
	var batch [1024][]byte
	for lo := 0; lo < k.len(); lo += len(batch) {
		size := min(len(batch), k.len()-lo)
		for i := range size {
			batch[i] = k.at(lo + i)
		}
		if _, err := g.AddBatch(batch[:size]); err != nil {
			return err
		}
	}
	return nil
}

func (g *graveyard) fill(k keys) error { return errors.Join(g.addEach(k), g.Sync()) }

func (g *graveyard) countMaybes(k keys) (n int) {
	for i := range k.len() {
		n += one(g.MayContain(k.at(i)))
	}
	return n
}

func (g *graveyard) lookUpInBatches(k keys) {
	var batch [256][]byte
	var out [len(batch)]bool
	for lo := 0; lo < k.len(); lo += len(batch) {
		size := min(len(batch), k.len()-lo)
		for i := range size {
			batch[i] = k.at(lo + i)
		}
		g.MayContainBatch(batch[:size], out[:])
	}
}

func (g *graveyard) churn(out, in keys) error {
	for i := range out.len() {
		if _, err := g.Delete(out.at(i)); err != nil {
			return err
		}
		if err := g.Add(in.at(i)); err != nil {
			return err
		}
	}
	return g.Sync()
}

func (g *graveyard) bytes() int { return int(g.Stats().FileBytes) }

// A cuckooFilter has a power of two of slots. Near 95% load a few of its inserts
// fail, and each of those loses a key.
type cuckooFilter struct{ *cuckoo.Filter }

func (c *cuckooFilter) fill(k keys) error {
	c.Filter = cuckoo.NewFilter(uint(k.len()))
	for i := range k.len() {
		c.Insert(k.at(i))
	}
	return nil
}

func (c *cuckooFilter) countMaybes(k keys) (n int) {
	for i := range k.len() {
		n += one(c.Lookup(k.at(i)))
	}
	return n
}

func (c *cuckooFilter) churn(out, in keys) error { //nolint:unparam // it is a deleter
	for i := range out.len() {
		c.Delete(out.at(i))
		c.Insert(in.at(i))
	}
	return nil
}

func (c *cuckooFilter) bytes() int { return len(c.Encode()) }

type bitsAndBlooms struct{ *bloom.BloomFilter }

func (b *bitsAndBlooms) fill(k keys) error {
	b.BloomFilter = bloom.NewWithEstimates(uint(k.len()), 0.003)
	for i := range k.len() {
		b.Add(k.at(i))
	}
	return nil
}

func (b *bitsAndBlooms) countMaybes(k keys) (n int) {
	for i := range k.len() {
		n += one(b.Test(k.at(i)))
	}
	return n
}

func (b *bitsAndBlooms) bytes() int { return int(b.Cap() / 8) }

// A binaryFuse takes hashes, so it pays for the same hash as Graveyard.
type binaryFuse struct{ *xorfilter.BinaryFuse8 }

func (f *binaryFuse) fill(k keys) (err error) {
	hashes := make([]uint64, k.len())
	for i := range hashes {
		hashes[i] = xxhash.Sum64(k.at(i))
	}
	f.BinaryFuse8, err = xorfilter.PopulateBinaryFuse8(hashes)
	return err
}

func (f *binaryFuse) countMaybes(k keys) (n int) {
	for i := range k.len() {
		n += one(f.Contains(xxhash.Sum64(k.at(i))))
	}
	return n
}

func (f *binaryFuse) bytes() int { return len(f.Fingerprints) }

// A filterBlock is called as Pebble calls it, through its interfaces.
type filterBlock struct {
	policy pebble.FilterPolicy
	block  []byte
}

func (f *filterBlock) fill(k keys) error {
	w := f.policy.NewWriter(pebble.TableFilter)
	for i := range k.len() {
		w.AddKey(k.at(i))
	}
	f.block = w.Finish(nil)
	return nil
}

func (f *filterBlock) countMaybes(k keys) (n int) {
	for i := range k.len() {
		n += one(f.policy.MayContain(pebble.TableFilter, f.block, k.at(i)))
	}
	return n
}

func (f *filterBlock) bytes() int { return len(f.block) }

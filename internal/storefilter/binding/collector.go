package binding

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sort"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/hashsort"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// A collector keeps its hashes in chunks, so that it can grow without a copy or any garbage.
const (
	chunkHashes = 1 << 16
	chunkBytes  = 8 * chunkHashes
	maxChunks   = 64 // a table of more prefixes is read back
)

type chunk [chunkHashes]uint64

// A finisher is what it takes to make a roster of chunks.
type finisher struct {
	slice  []uint64
	sorter hashsort.Sorter
	writer roster.Writer
}

const finisherBytes = 4 * chunkBytes

var (
	chunks    = sync.Pool{New: func() any { return new(chunk) }}
	finishers = sync.Pool{New: func() any { return new(finisher) }}
)

// A Collector writes the roster of a table while the store writes the table, which
// saves reading it back. It cannot fail: it only gives up.
type Collector struct {
	intake *Intake // nil once it has given up or finished
	split  func(key []byte) int
	full   [][]uint64 // chunks of sums, which get the shelf's seed only at the end
	last   []uint64   // the chunk that it is filling
	lease  *lease
	// The store drops the collector of a table that fails, and tells no one.
	whenDropped runtime.Cleanup
}

// A lease is the bytes that a collector has of the allowance.
type lease struct{ bytes int64 }

func (l *lease) end() { roster.Sorting().Collectors.Release(l.bytes) }

// NewCollector returns the collector of one table. Split gives the length of a key's prefix.
func (in *Intake) NewCollector(split func(key []byte) int) *Collector {
	if in.stopped.Load() {
		return &Collector{}
	}
	return &Collector{intake: in, split: split}
}

// Add takes each key of the table that is no deletion marker.
func (c *Collector) Add(key []byte) {
	if c.intake == nil {
		return
	}
	sum, n := xxhash.Sum64(key[:c.split(key)]), len(c.last)
	if n > 0 && c.last[n-1] == sum {
		return
	}
	if n < cap(c.last) || c.nextChunk() {
		c.last = append(c.last, sum)
	}
}

func (c *Collector) nextChunk() (ok bool) {
	bytes := int64(chunkBytes)
	if c.lease == nil {
		c.lease = new(lease)
		c.whenDropped = runtime.AddCleanup(c, (*lease).end, c.lease)
		bytes += finisherBytes
	}
	if len(c.full)+1 == maxChunks || c.intake.stopped.Load() || !roster.Sorting().Collectors.TryAcquire(bytes) {
		c.release()
		return false
	}
	c.lease.bytes += bytes
	if c.last != nil {
		c.full = append(c.full, c.last)
	}
	c.last = chunks.Get().(*chunk)[:0]
	return true
}

func (c *Collector) release() {
	for _, hashes := range append(c.full, c.last) {
		if hashes != nil {
			chunks.Put((*chunk)(hashes[:chunkHashes]))
		}
	}
	if c.lease != nil {
		c.whenDropped.Stop()
		c.lease.end()
	}
	c.intake, c.full, c.last, c.lease = nil, nil, nil, nil
}

// Finish writes the roster, and returns the table's property, or else nil.
func (c *Collector) Finish() (property []byte) {
	if c.intake == nil {
		return nil
	}
	defer c.release()
	c.intake.Claim()
	c.intake.writing.RLock()
	defer c.intake.writing.RUnlock()
	shelf := c.intake.shelf.Load()
	if shelf == nil {
		return nil
	}
	parts := append(slices.Clone(c.full), c.last)
	for _, part := range parts {
		for i, sum := range part {
			part[i] = layout.Mix(sum, shelf.Seed)
		}
	}
	f := finishers.Get().(*finisher)
	defer finishers.Put(f)
	planned := roster.Ref{ID: roster.ID{rand.Uint64(), rand.Uint64()}, Count: uint64(len(c.full)*chunkHashes + len(c.last))}
	err := f.writer.Create(*shelf, planned, func() error { return f.write(parts) })
	c.intake.add(planned) // even after an error, in case the file could not be removed
	if err != nil {
		return nil
	}
	return planned.ID.Bytes()
}

// write sorts each chunk, and then merges them a slice of the hashes' range at a time. So no sort
// is of much more than one chunk.
func (f *finisher) write(parts [][]uint64) error {
	for _, part := range parts {
		f.sorter.SortBetween(part, 0, math.MaxUint64)
	}
	if len(parts) == 1 {
		return f.writer.Append(slices.Compact(parts[0]))
	}
	width := math.MaxUint64 / uint64(len(parts))
	for left := len(parts) - 1; left >= 0; left-- {
		end := math.MaxUint64 - uint64(left)*width
		f.slice = f.slice[:0]
		for i, part := range parts {
			n := sort.Search(len(part), func(j int) bool { return part[j] > end })
			f.slice, parts[i] = append(f.slice, part[:n]...), part[n:]
		}
		f.sorter.Sort(f.slice)
		if err := f.writer.Append(slices.Compact(f.slice)); err != nil {
			return err
		}
	}
	return nil
}

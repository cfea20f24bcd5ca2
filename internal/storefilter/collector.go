package storefilter

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/hashsort"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// maxCollected bounds a collector's memory. A table of more prefixes is read back.
const maxCollected = 4 << 20

// A Collector writes the roster of a table while the store writes the table, which
// saves reading it back. It cannot fail: it only gives up.
type Collector struct {
	filter   *Filter
	shelf    *roster.Shelf
	*scratch // nil if it has given up
}

type scratch struct {
	hashes []uint64
	sorter hashsort.Sorter
	writer roster.Writer
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// NewCollector returns the collector of one table. It is idle unless the reconciler
// has the folder.
func (f *Filter) NewCollector() *Collector {
	c := &Collector{filter: f, shelf: f.collected.shelf.Load()}
	if c.shelf != nil {
		c.scratch = scratches.Get().(*scratch)
		c.hashes = c.hashes[:0]
	}
	return c
}

// Add takes each key of the table that is no deletion marker.
func (c *Collector) Add(key []byte) {
	if c.scratch == nil {
		return
	}
	hash, n := layout.Mix(c.filter.sum(key), c.shelf.Seed), len(c.hashes)
	switch {
	case n > 0 && c.hashes[n-1] == hash:
	case n < maxCollected:
		if n == cap(c.hashes) { // append's small steps would fault in five times the memory
			c.hashes = slices.Grow(c.hashes, min(max(3*n, 1<<14), maxCollected-n))
		}
		c.hashes = append(c.hashes, hash)
	default:
		c.scratch = nil
	}
}

// Finish writes the roster, and returns the table's property, or else nil.
func (c *Collector) Finish() (property []byte) {
	s := c.scratch
	if c.scratch = nil; s == nil {
		return nil
	}
	defer scratches.Put(s)
	id := roster.ID{rand.Uint64(), rand.Uint64()}
	c.filter.collected.add(id)
	s.sorter.Sort(s.hashes)
	if s.writer.Create(*c.shelf, id, slices.Compact(s.hashes)) != nil {
		return nil
	}
	return id.Bytes()
}

// collected keeps a sweep from the rosters of tables that are not listed yet. If one
// is swept all the same, its table is read back.
type collected struct {
	shelf atomic.Pointer[roster.Shelf] // where collectors may write

	mu      sync.Mutex
	clock   uint64
	jobs    map[int]uint64       // when each that is running began
	rosters map[roster.ID]uint64 // when each was written
}

func (c *collected) jobBegan(job int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.jobs == nil {
		c.jobs = map[int]uint64{}
	}
	c.clock++
	c.jobs[job] = c.clock
}

func (c *collected) jobEnded(job int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.jobs, job)
}

func (c *collected) add(id roster.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rosters == nil {
		c.rosters = map[roster.ID]uint64{}
	}
	c.clock++
	c.rosters[id] = c.clock
}

// horizon returns a time such that a table whose roster is older is in the next
// listing, or will never be in one.
func (c *collected) horizon() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Min(slices.AppendSeq([]uint64{c.clock + 1}, maps.Values(c.jobs)))
}

// since forgets the rosters from before a horizon, and returns the others.
func (c *collected) since(horizon uint64) []roster.ID {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.rosters, func(_ roster.ID, written uint64) bool { return written < horizon })
	return slices.Collect(maps.Keys(c.rosters))
}

// takeOldest forgets all but so many rosters, and returns those that it has forgotten.
func (c *collected) takeOldest(keep int) map[roster.ID]bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	ids := slices.SortedFunc(maps.Keys(c.rosters), func(a, b roster.ID) int { return cmp.Compare(c.rosters[b], c.rosters[a]) })
	oldest := map[roster.ID]bool{}
	for _, id := range ids[min(keep, len(ids)):] {
		oldest[id] = true
		delete(c.rosters, id)
	}
	return oldest
}

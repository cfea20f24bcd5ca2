package storefilter

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// collected keeps a sweep from the rosters of tables that are not listed yet. If one
// is swept all the same, its table is read back.
type collected struct {
	shelf atomic.Pointer[roster.Shelf] // where collectors may write

	mu      sync.Mutex
	clock   uint64
	jobs    map[int]uint64       // when each that is running began
	ended   time.Time            // the latest job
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
	c.ended = time.Now()
}

// idleFor returns for how long no job has been running.
func (c *collected) idleFor() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.jobs) > 0 {
		return 0
	}
	return time.Since(c.ended)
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

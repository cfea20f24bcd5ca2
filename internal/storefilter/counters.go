package storefilter

import (
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"
)

// getCounters count Gets without making processors share a cache line. A sync.Pool
// is Go's one way to have something for each processor, and this one deals out shards.
type getCounters struct {
	pool   sync.Pool
	shards []getShard
}

type getShard struct {
	_                     cpu.CacheLinePad
	saved, falsePositives atomic.Uint64
	_                     cpu.CacheLinePad
}

func (c *getCounters) init() {
	c.shards = make([]getShard, 2*runtime.GOMAXPROCS(0))
	next := new(atomic.Uint64)
	c.pool.New = func() any { return &c.shards[next.Add(1)%uint64(len(c.shards))] }
}

// CountMiss counts a Get that found nothing, by what the filter had answered.
func (f *Filter) CountMiss(a Answer) {
	shard := f.gets.pool.Get().(*getShard)
	switch a {
	case No:
		shard.saved.Add(1)
	case Maybe:
		shard.falsePositives.Add(1)
	}
	f.gets.pool.Put(shard)
}

func (c *getCounters) totals() (saved, falsePositives uint64) {
	for i := range c.shards {
		saved += c.shards[i].saved.Load()
		falsePositives += c.shards[i].falsePositives.Load()
	}
	return saved, falsePositives
}

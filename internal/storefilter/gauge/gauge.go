// Package gauge tells whether it pays for a Get to ask the filter, and counts what became of Gets.
//
// # Terms
//
// Asking costs every Get a lookup, and saves some a miss: a search of the store that finds nothing.
// The worth of a miss is the number of lookups that take as long.
//
// A gauge has credit, in lookups. A Get that goes to the store takes 1 from it, and a key that the
// filter denies adds the worth of a miss. Gets ask while the credit is more than one miss is worth. So they
// ask if denied keys are commoner than one in that worth, and a lone one changes nothing.
//
// A Get that has not asked still shows whether its key is absent. If so, it asks in hindsight, and earns
// the credit all the same. Two of those in a row have Gets ask again, unless the filter has long said only
// "maybe" in hindsight; see mostFutile.
//
// One Get in sixteen is a sample. Samples are timed, and so are the Gets
// that do not ask while there is some credit, since a miss has just shown that more may come.
//
// # Sharing
//
// Each processor has a gauge of its own, so readers write to no cache line in common.
package gauge

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"
)

const (
	// A lookup takes about a sixteenth of the time of a Get that finds its key, since the processor's caches serve
	// or fail both alike. It stays within these times.
	lookupsPerHit           = 16
	quickLookup, slowLookup = 50 * time.Nanosecond, time.Microsecond

	leastWorth, mostWorth = 16, 4096

	// mostMisses bounds the credit, and so the Gets that ask in vain once all find their key.
	mostMisses = 8

	// sampleGets is how many Gets a sample stands for.
	sampleGets = 16
	// While Gets ask, few misses are timed. So the worth fades by a quarter once in so many samples.
	fadeSamples = 1024
	// After so many hindsights in a row in which the filter has said "maybe", only samples have one.
	mostFutile = 16
)

// A Gauge is one processor's. Two that come to share one lose an update at worst, and soon part.
type Gauge struct {
	_                     cpu.CacheLinePad
	credit, worth, futile atomic.Int32
	lookup                atomic.Int64 // what one is taken to cost, as a Duration
	shared                atomic.Bool  // another processor has changed it during a change

	saved, falsePositives atomic.Uint64
	passed, aside         atomic.Uint64 // the Gets that went to the store, with the filter in use and not
	checked               atomic.Uint64
	unaskedMaybes         atomic.Uint64 // the misses that asking would not have saved
	savings
	_ cpu.CacheLinePad
}

func (g *Gauge) init() {
	g.lookup.Store(int64(slowLookup))
	g.worth.Store(leastWorth)
	g.credit.Store(mostMisses * leastWorth)
}

// Asks reports whether a Get should ask the filter.
func (g *Gauge) Asks() bool { return g.credit.Load() > g.worth.Load() }

// Saved says that a Get has asked, and that its key is denied. It returns the number of that denial.
func (g *Gauge) Saved() (denial uint64) {
	g.earn(g.worth.Load())
	return g.count(&g.saved, 1)
}

// Denials returns the number of the latest denial.
func (g *Gauge) Denials() uint64 { return g.saved.Load() }

// IsChecked reports whether the denial with this number is to be put to the store in any mode. One in 4096 is, at
// uneven steps, so that no cycle of keys escapes. The first comes early, to give savings a time to go by.
func IsChecked(denial uint64) bool {
	const first, goldenRatio = 100, 0x9e3779b97f4a7c15
	return (denial-first)*goldenRatio < 1<<64/4096
}

// IsTimed reports whether the check of a denial is timed, where all are checked.
func IsTimed(denial uint64) bool { return denial%sampleGets == 2 }

// Aside says that so many Gets have gone to the store while the filter stood aside.
func (g *Gauge) Aside(gets uint64) { g.count(&g.aside, gets) }

// Checked says that so many denials have been put to the store.
func (g *Gauge) Checked(denials uint64) { g.checked.Add(denials) }

func (g *Gauge) count(counter *atomic.Uint64, n uint64) (total uint64) {
	before := counter.Load()
	total = counter.Add(n)
	if total != before+n {
		g.shared.Store(true)
	}
	return total
}

func (g *Gauge) earn(amount int32) {
	before := g.credit.Load()
	if after := min(max(before+amount, 0), mostMisses*g.worth.Load()); after != before && !g.credit.CompareAndSwap(before, after) {
		g.shared.Store(true)
	}
}

// Passed says that a Get goes to the store, whether it has asked or not. It reports whether that is a
// sample, and whether it should be timed.
func (g *Gauge) Passed() (sample, timed bool) {
	g.earn(-1)
	g.count(&g.passed, 1)
	lot := rand.Uint32()
	if lot%sampleGets != 0 {
		return false, g.credit.Load() > 0 && !g.Asks()
	}
	if lot/sampleGets%fadeSamples == 0 {
		g.worth.Store(max(g.worth.Load()*3/4, leastWorth))
	}
	return true, true
}

// TimedHit takes the time of a sample that has found its key.
func (g *Gauge) TimedHit(hit time.Duration) {
	g.lookup.Store((7*g.lookup.Load() + int64(min(max(hit/lookupsPerHit, quickLookup), slowLookup))) / 8)
}

// TimedMiss takes the time of a miss. One that was only held up cannot raise the worth by much.
func (g *Gauge) TimedMiss(miss time.Duration) {
	worth := g.worth.Load()
	this := int32(min(int64(miss)/g.lookup.Load(), 4*int64(worth)))
	g.worth.Store(min(max((3*worth+this)/4, leastWorth), mostWorth))
}

// FalsePositive says that a Get has asked, and then missed.
func (g *Gauge) FalsePositive() { g.falsePositives.Add(1) }

// Unasked says that a Get has missed without asking. It may call denied, to ask in hindsight.
func (g *Gauge) Unasked(sample bool, denied func() bool) {
	futile := g.futile.Load()
	if (futile < mostFutile || sample) && denied() {
		g.futile.Store(0)
		g.earn(g.worth.Load())
		return
	}
	g.unaskedMaybes.Add(1)
	if futile < mostFutile {
		g.futile.Store(futile + 1)
	}
}

// Batch counts the keys of a batch. That always asks, and has no say in whether Gets do.
func (g *Gauge) Batch(saved, passed, falsePositives uint64) {
	g.count(&g.saved, saved)
	g.passed.Add(passed)
	g.falsePositives.Add(falsePositives)
}

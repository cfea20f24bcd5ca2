package gauge

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"
)

// A Panel is the gauges of one store. Its methods are safe for concurrent use.
type Panel struct {
	pool   sync.Pool // Go's one way to have something for each processor
	gauges []Gauge
	_      cpu.CacheLinePad

	mu     sync.Mutex
	judged counts // the totals when the advice was given
	advice string
}

// Init must be called first.
func (p *Panel) Init() {
	p.gauges = make([]Gauge, 2*runtime.GOMAXPROCS(0))
	for i := range p.gauges {
		p.gauges[i].init()
	}
	next := new(atomic.Uint64)
	p.pool.New = func() any { return &p.gauges[next.Add(1)%uint64(len(p.gauges))] }
}

// Take returns this processor's gauge. It should be put back before anything that may block.
func (p *Panel) Take() *Gauge { return p.pool.Get().(*Gauge) }

// Put gives a gauge back. If another processor has it too, this one will be dealt the next.
func (p *Panel) Put(g *Gauge) {
	if g.shared.Load() {
		g.shared.Store(false)
	} else {
		p.pool.Put(g)
	}
}

type counts struct{ saved, falsePositives, passed, unaskedMaybes uint64 }

// A Reading sums up the gauges.
type Reading struct {
	Gets, Saved, FalsePositives, Checked uint64
	TimeSaved                            time.Duration
	Advice                               string
}

// adviceGets is how many Gets it takes to judge the filter by.
const adviceGets = 500

// Read gives the advice anew if there have been enough Gets since it last did, and goes by those alone.
func (p *Panel) Read() Reading {
	p.mu.Lock()
	defer p.mu.Unlock()
	var now counts
	var aside, checked uint64
	for i := range p.gauges {
		g := &p.gauges[i]
		now.saved += g.saved.Load()
		now.falsePositives += g.falsePositives.Load()
		aside += g.aside.Load()
		checked += g.checked.Load()
		now.passed += g.passed.Load()
		now.unaskedMaybes += g.unaskedMaybes.Load()
	}
	saved := now.saved - p.judged.saved
	maybes := now.falsePositives + now.unaskedMaybes - p.judged.falsePositives - p.judged.unaskedMaybes
	if gets := saved + now.passed - p.judged.passed; gets >= adviceGets {
		p.judged, p.advice = now, advise(gets, saved, maybes)
	}
	return Reading{
		Gets: now.saved + now.passed + aside, Saved: now.saved, FalsePositives: now.falsePositives, Checked: checked,
		TimeSaved: timeSaved(p.gauges), Advice: p.advice,
	}
}

// advise says why the filter has saved less than a tenth of some Gets, if so. Maybes are the misses that it could not save.
func advise(gets, saved, maybes uint64) string {
	switch {
	case saved >= gets/10:
		return ""
	case maybes >= gets/10:
		return "absent keys share prefixes with stored ones, and the filter knows only the prefix that Comparer.Split gives; " +
			"a deleted key counts as stored until compaction drops it"
	}
	return "most Gets find their key, and the filter can save only those that do not"
}

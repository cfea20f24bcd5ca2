package gauge

import (
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// A load is Gets that take no real time.
type load struct {
	absent float64 // the share of Gets
	denied float64 // the share of those
	miss   time.Duration
	hit    time.Duration
}

// run returns the shares of some Gets that looked the filter up, and of the denied keys that were saved.
func (l load) run(g *Gauge, gets int) (lookups, saved float64) {
	rng, deniable := rand.New(rand.NewPCG(1, 2)), 0.0
	for range gets {
		absent := rng.Float64() < l.absent
		denied, asked := absent && rng.Float64() < l.denied, g.Asks()
		if denied {
			deniable++
		}
		if asked {
			lookups++
		}
		if asked && denied {
			g.Saved()
			saved++
			continue
		}
		sample, timed := g.Passed()
		if absent && timed {
			g.TimedMiss(l.miss)
		} else if sample {
			g.TimedHit(l.hit)
		}
		if absent && !asked {
			g.Unasked(sample, func() bool { lookups++; return denied })
		}
	}
	return lookups / float64(gets), saved / max(deniable, 1)
}

func newGauge() *Gauge {
	g := new(Gauge)
	g.init()
	return g
}

const cached, fromDisk = 8 * time.Microsecond, 200 * time.Microsecond

func TestGetsAskWhereThatPays(t *testing.T) {
	for _, c := range []struct {
		load
		mostLookups, leastSaved float64
	}{
		{load{0, 1, cached, cached}, 0.001, 0},
		{load{0.01, 1, cached, cached}, 0.04, 0},
		{load{0.1, 1, cached, cached}, 1, 0.95},
		{load{0.2, 1, cached, cached}, 1, 0.998},
		{load{1, 1, cached, cached}, 1, 1},
		{load{1, 0, cached, cached}, 0.07, 0}, // absent keys share prefixes with stored ones
		{load{1, 0.2, cached, cached}, 1, 0.99},
		{load{0.01, 1, fromDisk, cached}, 1, 0.97},
		{load{0.02, 1, cached, time.Microsecond}, 1, 0.97}, // the keys that are found are hot
		{load{0.0001, 1, fromDisk, cached}, 0.03, 0},
	} {
		if lookups, saved := c.run(newGauge(), 1_000_000); lookups > c.mostLookups || saved < c.leastSaved {
			t.Errorf("%+v: %.4f of the Gets look the filter up, and %.4f of what it denies is saved", c.load, lookups, saved)
		}
	}
}

func TestGetsFollowAChangeOfTheLoad(t *testing.T) {
	for _, before := range []load{{0, 1, cached, cached}, {1, 0, cached, cached}} {
		g := newGauge()
		before.run(g, 100_000)
		if _, saved := (load{1, 1, cached, cached}).run(g, 1000); saved < 0.5 || !g.Asks() {
			t.Errorf("after %+v, %.3f of 1000 absent keys are saved", before, saved)
		}
	}

	// The store has warmed up, which no miss shows as long as all are saved.
	g := newGauge()
	load{0.01, 1, 10 * time.Millisecond, cached}.run(g, 100_000)
	load{0.01, 1, cached, cached}.run(g, 1_000_000)
	if lookups, _ := (load{0.01, 1, cached, cached}).run(g, 100_000); lookups > 0.07 {
		t.Errorf("%.3f of the Gets still ask", lookups)
	}
}

func TestGaugesShareNoLine(t *testing.T) {
	gauge := reflect.TypeFor[Gauge]()
	first, last := gauge.Field(1), gauge.Field(gauge.NumField()-2)
	if first.Offset < 32 || gauge.Size()-last.Offset-last.Type.Size() < first.Offset {
		t.Errorf("a gauge has its fields at %d to %d of %d bytes", first.Offset, last.Offset, gauge.Size())
	}
}

func TestSharedGaugeIsNotDealtAgain(t *testing.T) {
	var p Panel
	p.Init()
	g := p.Take()
	g.shared.Store(true)
	if p.Put(g); p.Take() == g || g.shared.Load() {
		t.Error("the processor has kept its gauge, or the other one will part with it too")
	}
}

func TestChecksReachEveryKeyOfACycle(t *testing.T) {
	const cycle, denials = 64, 4096 * 1000
	checked, reached := 0, map[uint64]bool{}
	for denial := range uint64(denials) {
		if IsChecked(denial) {
			checked++
			reached[denial%cycle] = true
		}
	}
	if checked < 990 || checked > 1010 || len(reached) != cycle {
		t.Errorf("%d denials are checked, at %d places of the cycle", checked, len(reached))
	}
}

func TestTimeSavedFollowsTheChecks(t *testing.T) {
	const denials, lookup = 100_000, 200 * time.Nanosecond
	gauges := make([]Gauge, 2)
	g, want := &gauges[1], time.Duration(0)
	for _, miss := range []time.Duration{5 * time.Microsecond, 50 * time.Microsecond, 100 * time.Nanosecond} {
		for range denials {
			if g.TimesLookup() {
				g.TimedLookup(lookup)
			}
			if IsTimed(g.Saved()) {
				g.TimedCheck(miss)
			}
		}
		want += denials * (miss - lookup)
		if got := timeSaved(gauges); (got - want).Abs() > want/100 {
			t.Errorf("with misses of %v, %v is saved, not %v", miss, got, want)
		}
	}
}

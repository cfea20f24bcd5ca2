package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/graveyard-filter/graveyard/internal/grid"
)

// A variant is Adaptive with other numbers.
type variant struct {
	name string
	grid.Tuning
}

// variants change one number of the default at a time. Where the default seldom
// redistributes, its window and density hardly show, so they also run with a
// threshold of 0.
func variants() []variant {
	base := grid.NewEditor(grid.Adaptive).Tuning
	eager := base
	eager.Threshold = 0
	all := []variant{{fmt.Sprintf("default: window %g, density %g, threshold %g, bias %g", base.Window, base.Density, base.Threshold, base.Bias), base}}
	vary := func(from grid.Tuning, name string, field func(*grid.Tuning) *float64, values ...float64) {
		for _, value := range values {
			*field(&from) = value
			all = append(all, variant{fmt.Sprintf("%s %g", name, value), from})
		}
	}
	vary(base, "bias", func(t *grid.Tuning) *float64 { return &t.Bias }, 0, 1, 4)
	vary(base, "threshold", func(t *grid.Tuning) *float64 { return &t.Threshold }, 0, 30, 100, 300, 1000, math.Inf(1))
	vary(eager, "threshold 0, window", func(t *grid.Tuning) *float64 { return &t.Window }, 0.25, 2, 4)
	vary(eager, "threshold 0, density", func(t *grid.Tuning) *float64 { return &t.Density }, 0.25, 0.9)
	return all
}

func runSweep(b *bench) error {
	all, segments := variants(), b.size(1, cachedSegments)
	fills, loads := []int{0, 85, 95, 98, 100}, []int{90, 95, 98}
	s, progress := samples{}, newProgress("the sweep", 3*b.rounds+len(loads)+1)
	newVariant := func(v variant) *row {
		r := newRow(grid.Adaptive, segments)
		r.Tuning = v.Tuning
		return r
	}

	for round := range 3 * b.rounds {
		for _, v := range all {
			r := newVariant(v)
			for i, to := range fills[1:] {
				lo, hi := r.slots()*fills[i]/100, r.slots()*to/100
				s.time(hi-lo, func() {
					for key := lo; key < hi; key++ {
						r.add(r.place(round<<24 + key))
					}
				}, "insert", v.name, strconv.Itoa(to))
			}
		}
		progress()
	}
	for _, load := range loads {
		var names []string
		var churners []*churner
		for _, v := range all {
			names, churners = append(names, v.name), append(churners, newChurner(newVariant(v), load, b.size(0, 2)))
		}
		churnInTurns(b, s, strconv.Itoa(load), names, churners)
		progress()
	}

	sweepInherited(b, s, all, segments)
	progress()

	r := newReport("ns an operation", "insert to 85%", "85 to 95%", "95 to 98%", "98% to full", "churn at 90%", "at 95%", "at 98%", "at 98%, inherited", "hit at 95%")
	for _, v := range all {
		of := func(what, load string) float64 { return s.median(what, v.name, load) }
		r.add([]string{v.name}, of("insert", "85"), of("insert", "95"), of("insert", "98"), of("insert", "100"), of("churn", "90"), of("churn", "95"), of("churn", "98"), of("inherited", "98"), of("hit", "95"))
	}
	return b.show("sweep", r)
}

// sweepInherited times the first changes to a grid that NoRedistribution has aged.
func sweepInherited(b *bench, s samples, all []variant, segments int) {
	aged := newChurner(newRow(grid.NoRedistribution, segments), 98, b.size(0, 3))
	for range b.rounds {
		for _, v := range all {
			c := &churner{row: newRow(grid.Adaptive, segments), keys: aged.keys, oldest: slices.Clone(aged.oldest)}
			c.Tuning = v.Tuning
			copy(c.data, aged.data)
			for i, tally := range aged.tallies {
				c.tallies[i].Count = tally.Count
			}
			s.time(5000*segments, func() { c.churn(5000 * segments) }, "inherited", v.name, "98")
		}
	}
}

package main

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/graveyard-filter/graveyard/internal/grid"
)

// paperSegments returns the segments that make up the paper's 2^25 slots.
func (b *bench) paperSegments() int { return (1<<b.size(17, 25) + segmentSlots/2) / segmentSlots }

var paperOps = []string{"insert", "delete", "random lookup", "successful lookup"}

// A trial takes a row for each policy through the same steps of 5% load.
type trial struct {
	samples
	rows           []*row
	pattern        string
	load           int
	oldest, newest int // the numbers of the keys that are in
	lookups        int
}

// turns times an operation on the numbers from 0 to n, on every row. The rows take
// short turns in random order, so that a noisy moment costs them all alike, and none
// is always the one whose lines are still in the cache.
func (t *trial) turns(op string, load, n int, do func(r *row, i int)) {
	const turns = 16
	total := make([]float64, len(t.rows))
	for turn := range turns {
		for _, p := range rand.Perm(len(t.rows)) {
			total[p] += nanos(func() {
				for i := turn * n / turns; i < (turn+1)*n/turns; i++ {
					do(t.rows[p], i)
				}
			})
		}
	}
	for p, ns := range total {
		t.add(1e3*float64(n)/ns, t.pattern, op, grid.Policy(p).String(), strconv.Itoa(load))
	}
}

// step moves the load by 5%, and then looks keys up. A change is booked under the
// higher of its two loads.
func (t *trial) step(up bool) {
	n := t.rows[0].slots() / 20
	if up {
		t.load += 5
		t.turns("insert", t.load, n, func(r *row, i int) { r.add(r.place(t.newest + i)) })
		t.newest += n
	} else {
		t.turns("delete", t.load, n, func(r *row, i int) { r.delete(r.place(t.oldest + i)) })
		t.load, t.oldest = t.load-5, t.oldest+n
	}
	if t.load > 0 {
		t.turns("random lookup", t.load, t.lookups, func(r *row, i int) { r.lookUp(r.place(-1 - t.newest - t.oldest - i)) })
		t.turns("successful lookup", t.load, t.lookups, func(r *row, i int) {
			k, _ := pick(mix(uint64(t.newest+t.oldest+i)), t.newest-t.oldest)
			r.lookUp(r.place(t.oldest + k))
		})
	}
}

func runPatterns(b *bench) error {
	s, progress := samples{}, newProgress("the paper's patterns", b.rounds*(19+19+18))
	newTrial := func(pattern string) *trial {
		var all []grid.Policy
		for p := range grid.Policies {
			all = append(all, p)
		}
		return &trial{samples: s, rows: newRows(b.paperSegments(), all...), pattern: pattern, lookups: b.size(10_000, 200_000)}
	}
	for range b.rounds {
		t := newTrial("insert-only")
		for ; t.load < 95; progress() {
			t.step(true)
		}
		for t.pattern = "delete-only"; t.load > 0; progress() {
			t.step(false)
		}
		for t = newTrial("mixed"); t.load < 90; progress() {
			t.step(true)
			t.step(true)
			t.step(false)
		}
	}
	return reportPatterns(b, s)
}

func reportPatterns(b *bench, s samples) error {
	var loads []int
	for load := 5; load <= 95; load += 5 {
		loads = append(loads, load)
	}
	policies := policyNames()
	all := newReport(append([]string{"pattern", "million operations a second", "load"}, policies...)...)
	summary := newReport("pattern", "operation", "Adaptive's worst load", "its speed there, over the best other's", "on average")
	for _, pattern := range []string{"insert-only", "delete-only", "mixed"} {
		c := newChart(policies)
		for _, op := range paperOps {
			speed := func(policy string, load int) float64 { return s.median(pattern, op, policy, strconv.Itoa(load)) }
			worst, worstLoad, sum, n := math.Inf(1), 0, 0.0, 0.0
			for _, load := range loads {
				var speeds []float64
				for _, policy := range policies {
					speeds = append(speeds, speed(policy, load))
				}
				if math.IsNaN(speeds[0]) {
					continue
				}
				all.add([]string{pattern, op, strconv.Itoa(load)}, speeds...)
				ratio := speeds[grid.Adaptive] / slices.Max(speeds[grid.Adaptive+1:])
				sum, n = sum+ratio, n+1
				if ratio < worst {
					worst, worstLoad = ratio, load
				}
			}
			if n > 0 {
				summary.add([]string{pattern, op, fmt.Sprintf("%d%%", worstLoad)}, worst, sum/n)
				c.lines(pattern+": "+op, "million a second", loads, speed)
			}
		}
		if err := b.draw("paper-"+pattern, c, 2+len(c.panels)%2); err != nil {
			return err
		}
	}
	return cmp.Or(b.save("paper-patterns", all), b.show("paper-summary", summary))
}

package main

import (
	"cmp"
	"math/rand/v2"
	"strconv"

	"github.com/graveyard-filter/graveyard/internal/grid"
)

// churnInTurns measures named churners at one load.
func churnInTurns(b *bench, s samples, load string, names []string, churners []*churner) {
	n := b.size(20_000, 300_000)
	for range 3 * b.rounds {
		for _, i := range rand.Perm(len(churners)) {
			c := churners[i]
			before := c.Shifted
			s.time(n, func() { c.churn(n) }, "churn", names[i], load)
			s.add(float64(c.Shifted-before)/float64(n), "shifted", names[i], load)
			s.time(n, func() { c.hit(n) }, "hit", names[i], load)
		}
	}
}

func runChurn(b *bench) error {
	loads, policies := []int{50, 75, 90, 95, 98}, policyNames()
	s, progress := samples{}, newProgress("steady churn", len(loads)*(len(policies)+1))
	r := newReport("load", "policy", "ns a change", "speed over NoTombstones'", "slots shifted", "p99.9 ns", "ns a hit")
	for _, load := range loads {
		label := strconv.Itoa(load)
		var churners []*churner
		for p := range grid.Policies {
			churners = append(churners, newChurner(newRow(p, b.paperSegments()), load, b.size(1, 3)))
			progress()
		}
		churnInTurns(b, s, label, policies, churners)
		for i, policy := range policies {
			s.add(quantile(churners[i].latencies(b.size(20_000, 500_000)), 0.999), "tail", policy, label)
			of := func(what string) float64 { return s.median(what, policy, label) }
			baseline := s.median("churn", grid.NoTombstones.String(), label)
			r.add([]string{label + "%", policy}, of("churn"), baseline/of("churn"), of("shifted"), of("tail"), of("hit"))
		}
		progress()
	}

	c := newChart(policies)
	panel := func(title, unit, what string, floor float64) {
		logScale(c.lines(title, unit, loads, func(policy string, load int) float64 {
			return max(s.median(what, policy, strconv.Itoa(load)), floor)
		}), floor)
	}
	panel("churn: time for a change", "ns", "churn", 30)
	panel("churn: slots shifted by a change", "slots", "shifted", 0.1)
	panel("churn: p99.9 of a change", "ns", "tail", 100)
	panel("churn: time for a successful lookup", "ns", "hit", 10)
	return cmp.Or(b.draw("paper-churn", c, 2), b.show("paper-churn", r))
}

// cachedSegments fit the processor's cache, where the work on slots shows most.
const cachedSegments = 16

func runDecay(b *bench) error {
	s, progress := samples{}, newProgress("decay", 1)
	young, old := newChurner(newRow(grid.Adaptive, cachedSegments), 95, 1), newChurner(newRow(grid.Adaptive, cachedSegments), 95, b.size(3, 20))
	names := []string{"1", strconv.Itoa(b.size(3, 20))}
	churnInTurns(b, s, "95", names, []*churner{young, old})
	progress()
	r := newReport("turnovers at 95% load", "ns a change", "slots shifted", "ns a hit")
	for _, name := range names {
		r.add([]string{name}, s.median("churn", name, "95"), s.median("shifted", name, "95"), s.median("hit", name, "95"))
	}
	return b.show("paper-decay", r)
}

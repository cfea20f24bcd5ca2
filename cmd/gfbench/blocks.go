package main

import (
	"fmt"
	"strconv"

	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2"
)

var keyKinds = []struct {
	name      string
	appendKey func([]byte, int) []byte
}{{"random", appendRandomKey}, {"acct/...", appendAccountKey}}

// compareBlocks measures single filter blocks, outside any store.
func compareBlocks(b *bench) error {
	sizes := []int{10_000, 100_000, 1_000_000}[:b.size(1, 3)]
	trials, budgets := b.size(100_000, 4_000_000), []int{10, 11, 16}
	r := newReport("keys", "kind", "budget", "bits per key", "false positives, %", "Bloom's", "build ns", "over Bloom's", "hit ns", "over Bloom's", "miss ns", "over Bloom's")
	progress := newProgress("filter blocks", len(keyKinds)*len(sizes)*len(budgets))
	for _, kind := range keyKinds {
		all := makeKeys(sizes[len(sizes)-1]+trials, kind.appendKey)
		for _, n := range sizes {
			for _, budget := range budgets {
				present, absent := all.slice(0, n), all.slice(n, n+trials)
				ours, theirs := &filterBlock{policy: pebblev2.FilterPolicy(budget)}, &filterBlock{policy: bloom.FilterPolicy(budget)}
				s := samples{}
				for range b.rounds * max(7, b.size(0, 1_000_000)/n) {
					for name, f := range map[string]*filterBlock{"ours": ours, "theirs": theirs} {
						if err := s.try(n, func() error { return f.fill(present) }, name, "build"); err != nil {
							return err
						}
						s.time(n, func() { f.countMaybes(present) }, name, "hit")
						s.time(n, func() { f.countMaybes(absent.slice(0, n)) }, name, "miss")
					}
				}
				if found := ours.countMaybes(present); found != n {
					return fmt.Errorf("only %d of %d keys were found", found, n)
				}
				rate := func(f *filterBlock) float64 { return 100 * float64(f.countMaybes(absent)) / float64(trials) }
				figures := []float64{8 * float64(ours.bytes()) / float64(n), rate(ours), rate(theirs)}
				for _, work := range []string{"build", "hit", "miss"} {
					figures = append(figures, s.median("ours", work), s.median("ours", work)/s.median("theirs", work))
				}
				r.add([]string{countLabel(n), kind.name, strconv.Itoa(budget)}, figures...)
				progress()
			}
		}
	}
	return b.show("pebble-blocks", r)
}

package main

import (
	"cmp"
	"errors"
	"strconv"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

// forecast has a store in Shadow take turns with the same store in On, and with the plain one.
func (p *pair) forecast(cache string, warmUp int, r *report) error {
	gets, plain, ours := p.size(100, 2000), p.engines[0], p.engines[1]
	err := cmp.Or(p.get(plain, warmUp, true), p.get(ours, warmUp, true))
	for _, percent := range append(absentPercents, 100) {
		of := func(name string) []string { return []string{p.version, name, strconv.Itoa(percent), cache} }
		read := func(e *engine) func(int) error { return func(n int) error { return p.getMixed(e, n, percent, false) } }
		inShadow := func(n int) error {
			err, before := ours.filter.SetFilterMode(filtered.Shadow), ours.stats().TimeSaved
			err = cmp.Or(err, read(ours)(n), ours.filter.SetFilterMode(filtered.On))
			if n == gets { // and not the reads before the turn
				p.add(float64(ours.stats().TimeSaved-before)/float64(n), of("forecast")...)
			}
			return err
		}
		// The plain store has a second turn, so that both are read as often.
		err = cmp.Or(err, p.takeTurns(strconv.Itoa(percent), cache,
			turn{"plain", gets, read(plain)}, turn{"plain again", gets, read(plain)}, turn{"on", gets, read(ours)}, turn{"shadow", gets, inShadow}))

		// A forecast is a time, and so is compared with that of its own turn. The machine's speed differs in the next.
		cost := p.ratio(of("shadow"), of("plain"))
		forecast, gain := cost*p.ratio(of("forecast"), of("shadow")), 1-p.ratio(of("on"), of("plain"))
		r.add([]string{p.version, cache, strconv.Itoa(percent)}, cost, 100*forecast, 100*gain)
	}
	return err
}

func compareForecasts(b *bench) error {
	progress := newProgress("shadow mode", 2)
	r := newReport("Pebble", "block cache", "absent, %", "Shadow over plain", "forecast, % of plain", "gain of On, % of plain")
	for _, version := range []string{"v2", "v1"} {
		p := newPair(b, samples{}, version)
		err := cmp.Or(p.load(p.dir(1), p.options(1)), p.copyFiltered())
		err = cmp.Or(err, p.with(3<<30, true, func() error { return p.forecast(largeCache, p.n/5, r) }))
		err = cmp.Or(err, p.with(32<<20, true, func() error { return p.forecast(smallCache, p.n/100, r) }))
		if err := errors.Join(err, p.remove()); err != nil {
			return err
		}
		progress()
	}
	return b.show("store-shadow", r)
}

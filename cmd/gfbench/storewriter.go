package main

import (
	"cmp"
	"errors"
	"sync/atomic"
	"time"
)

// readBesideWriter times Gets while a writer gives both stores the same 10,000 keys a second. Compactions
// keep up with that. If they did not, a Get's time would follow the chance depth of its store's L0.
func (p *pair) readBesideWriter() error {
	var done atomic.Bool
	stopped := make(chan error)
	go func() {
		var err error
		pace := time.Tick(100 * time.Millisecond)
		for next := p.n; err == nil && !done.Load(); next += 1000 {
			err = cmp.Or(p.write(p.engines[0], next, next+1000), p.write(p.engines[1], next, next+1000))
			<-pace
		}
		stopped <- err
	}()
	compare := func(work string, present bool) error {
		gets := func(i int) turn {
			return turn{pairNames[i], p.size(100, 5000), func(n int) error { return p.get(p.engines[i], n, present) }}
		}
		return p.takeTurns(work, smallCache, gets(0), gets(1))
	}
	err := cmp.Or(compare("present Get", true), compare("absent Get", false))
	done.Store(true)
	return errors.Join(err, <-stopped)
}

func compareStoresBesideWriter(b *bench) error {
	s, progress := samples{}, newProgress("stores beside a writer", 2)
	r := newReport("Pebble", "work", "plain ns", "filtered ns", "times as fast")
	for _, version := range []string{"v2", "v1"} {
		p := newPair(b, s, version)
		if err := p.load(p.dir(1), p.options(1)); err != nil {
			return err
		}
		if err := cmp.Or(p.copyFiltered(), p.with(32<<20, false, p.readBesideWriter), p.remove()); err != nil {
			return err
		}
		for _, work := range []string{"absent Get", "present Get"} {
			plain, ours := []string{version, "plain", work, smallCache}, []string{version, "filtered", work, smallCache}
			r.add([]string{version, work}, s.median(plain...), s.median(ours...), s.ratio(plain, ours))
		}
		progress()
	}
	return b.show("store-writer", r)
}

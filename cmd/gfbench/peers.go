package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"

	"github.com/cockroachdb/pebble/v2/bloom"
)

// peerSizes fill the cuckoo filter, whose sizes are powers of two, to 95%.
func (b *bench) peerSizes() []int {
	return []int{95 << b.size(15, 20) / 100, 95 << b.size(17, 25) / 100}
}

// A race puts named contenders through the same work.
type race struct {
	samples
	label      string
	names      []string
	contenders []contender
}

// round fills each contender with n keys, looks keys up, and churns.
func (r race) round(all keys, n int) error {
	present, absent := all.slice(0, n), all.slice(n, 2*n)
	for i, c := range r.contenders {
		if g, ok := c.(*graveyard); ok {
			if err := g.reset(n, nil); err != nil {
				return err
			}
		}
		runtime.GC()
		if err := r.try(n, func() error { return c.fill(present) }, r.label, r.names[i], "add"); err != nil {
			return err
		}
		r.add(8*float64(c.bytes())/float64(n), r.label, r.names[i], "bits")
		if err := r.settle(c, i, "add", n); err != nil {
			return err
		}
	}

	const turns = 4
	some := min(n, 1<<20)
	for turn := range turns {
		lo := (n - some) * turn / turns
		for i, c := range r.contenders {
			r.lookUp(r.names[i], c, present.slice(lo, lo+some), absent.slice(lo, lo+some))
		}
	}

	some = min(n, 1<<22)
	for i, c := range r.contenders {
		if d, ok := c.(deleter); ok {
			err := r.try(2*some, func() error { return d.churn(present.slice(0, some), absent.slice(0, some)) }, r.label, r.names[i], "churn")
			if err := cmp.Or(err, r.settle(c, i, "churn", 2*some)); err != nil {
				return err
			}
		}
	}
	return nil
}

// settle notes what a filter file wrote for n operations, and reopens it, so that no
// checkpoint runs on into another contender's turn.
func (r race) settle(c contender, i int, work string, n int) error {
	g, ok := c.(*graveyard)
	if !ok {
		return nil
	}
	written, err := g.reopen()
	r.add(float64(written)/float64(n), r.label, r.names[i], work+" bytes")
	return err
}

func (r race) lookUp(name string, c contender, present, absent keys) {
	n, found, wrong := present.len(), 0, 0
	r.time(n, func() { found = c.countMaybes(present) }, r.label, name, "hit")
	r.time(n, func() { wrong = c.countMaybes(absent) }, r.label, name, "miss")
	r.add(100*float64(wrong)/float64(n), r.label, name, "wrong")
	r.add(float64(n-found), r.label, name, "lost")
	if g, ok := c.(*graveyard); ok {
		r.time(n, func() { g.lookUpInBatches(absent) }, r.label, name, "batch")
	}
}

// run runs all the rounds, and removes the files.
func (r race) run(rounds int, all keys, n int) (err error) {
	progress := newProgress(r.label+" keys", rounds)
	for ; rounds > 0 && err == nil; rounds-- {
		err = r.round(all, n)
		progress()
	}
	for i, c := range r.contenders {
		if g, ok := c.(*graveyard); ok {
			if err = errors.Join(err, g.remove()); r.median(r.label, r.names[i], "lost") > 0 {
				err = errors.Join(err, errors.New("a false negative"))
			}
		}
	}
	return err
}

var peerWork = []string{"hit", "miss", "batch", "add", "churn"}

func comparePeers(b *bench) error {
	s, names := samples{}, []string{"Graveyard", "cuckoo", "bits-and-blooms", "binary fuse", "Pebble Bloom"}
	times := newReport("keys", "filter", "bits per key", "false positives, %", "hit ns", "miss ns", "batch ns", "add ns", "churn ns")
	written := newReport("keys", "bytes written an add", "a churned change")
	c := newChart(names)
	var labels []string
	for i, n := range b.peerSizes() {
		label := countLabel(n)
		r := race{s, label, names, []contender{
			&graveyard{path: filepath.Join(b.scratch, "peer.gf")}, &cuckooFilter{}, &bitsAndBlooms{}, &binaryFuse{}, &filterBlock{policy: bloom.FilterPolicy(11)},
		}}
		if err := r.run(b.rounds*[]int{3, 1}[i], makeKeys(2*n, appendRandomKey), n); err != nil {
			return err
		}
		for _, name := range names {
			figures := []float64{s.median(label, name, "bits"), s.median(label, name, "wrong")}
			for _, work := range peerWork {
				figures = append(figures, s.median(label, name, work))
			}
			times.add([]string{label, name}, figures...)
		}
		written.add([]string{label}, s.median(label, names[0], "add bytes"), s.median(label, names[0], "churn bytes"))
		for _, groups := range [][]string{peerWork[:3], peerWork[3:]} {
			c.bars(label+" keys", "ns, lower is better", groups, func(name, work string) float64 { return s.median(label, name, work) })
		}
		labels = append(labels, label)
	}

	ratios := newReport("our time for", "over", labels[0], labels[1])
	for _, t := range [][3]string{
		{"hit", "bits-and-blooms", "hit"}, {"miss", "bits-and-blooms", "miss"}, {"hit", "cuckoo", "hit"}, {"miss", "cuckoo", "miss"},
		{"batch", "cuckoo", "miss"}, {"add", "bits-and-blooms", "add"}, {"churn", "cuckoo", "churn"},
	} {
		ratio := func(label string) float64 { return s.median(label, names[0], t[0]) / s.median(label, t[1], t[2]) }
		ratios.add([]string{t[0], t[1] + " " + t[2]}, ratio(labels[0]), ratio(labels[1]))
	}
	return cmp.Or(b.draw("peers", c, 2), b.show("peers", times), b.show("peers-ratios", ratios), b.show("peers-written", written))
}

func compareWidths(b *bench) error {
	n := b.peerSizes()[0]
	r := race{samples: samples{}, label: "other widths at " + countLabel(n)}
	for _, rate := range []float64{0.003, 0.01, 0.001, 1e-4, 1e-6, 1e-9} {
		g := &graveyard{path: filepath.Join(b.scratch, fmt.Sprint(rate)), rate: rate}
		if err := g.reset(n, nil); err != nil {
			return err
		}
		r.names, r.contenders = append(r.names, fmt.Sprintf("%g (r = %d)", rate, g.Stats().RemainderBits)), append(r.contenders, g)
	}
	if err := r.run(2*b.rounds-1, makeKeys(2*n, appendRandomKey), n); err != nil {
		return err
	}
	widths := newReport(append([]string{"rate", "bits per key"}, peerWork...)...)
	for _, name := range r.names {
		figures := []float64{r.median(r.label, name, "bits")}
		for _, work := range peerWork {
			figures = append(figures, r.median(r.label, name, work)/r.median(r.label, r.names[0], work))
		}
		widths.add([]string{name}, figures...)
	}
	return b.show("peers-widths", widths)
}

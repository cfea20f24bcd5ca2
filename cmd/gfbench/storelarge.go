package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"time"
)

// procFigure returns a number from a file in /proc/self, or else missing.
func procFigure(file, name string) (figure float64) {
	text, _ := os.ReadFile("/proc/self/" + file)
	_, rest, _ := strings.Cut(string(text), name+":")
	if _, err := fmt.Sscan(rest, &figure); err != nil {
		return missing
	}
	return figure
}

func privateBytes() float64 {
	debug.FreeOSMemory()
	return 1024 * procFigure("status", "RssAnon")
}

// measureLargeStore gives a large store a few more keys, and restarts it. The keys come in order, which is
// quicker and makes the same filter. The memory and the bytes are the whole process's, so Pebble's count too.
func measureLargeStore(b *bench) error {
	d, more := dataSet{n: b.size(100_000, 300_000_000), sorted: true}, b.size(1000, 2_000_000)
	dir, o := filepath.Join(b.scratch, "large"), engineOptions{filtered: true, cacheBytes: 8 << 20}
	progress := newProgress("a store of "+countLabel(d.n)+" keys", 1+max(b.rounds, 2))
	if err := d.load(dir, engineOptions{}); err != nil {
		return err
	}
	open := func() (e *engine, err error) {
		if e, err = openEngine(dir, o); err == nil {
			err = e.awaitFilter()
		}
		return e, err
	}
	e, err := open() // which adopts it
	if err == nil {
		err = e.db.Close()
	}
	progress()
	if err != nil {
		return err
	}

	r := newReport("keys", "filter, MiB", "private memory, of the filter", "Close, s", "Open until in use, s", "written by both, of the filter")
	idle := privateBytes()
	if e, err = open(); err != nil {
		return err
	}
	for round := range max(b.rounds, 2) { // the second begins with a pending log
		first := d.n + round*more
		if err := cmp.Or(d.write(e, first, first+more), e.settle(), e.awaitFilter()); err != nil {
			return errors.Join(err, e.db.Close())
		}
		size, private, written := float64(e.stats().FilterBytes), privateBytes()-idle, procFigure("io", "wchar")
		began := time.Now()
		if err := e.db.Close(); err != nil {
			return err
		}
		closed := time.Now()
		if e, err = open(); err != nil {
			return err
		}
		r.add([]string{countLabel(first + more)}, size/(1<<20), private/size, closed.Sub(began).Seconds(), time.Since(closed).Seconds(), (procFigure("io", "wchar")-written)/size)
		progress()
	}
	return errors.Join(b.show("store-large", r), e.db.Close())
}

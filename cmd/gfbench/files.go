package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/graveyard-filter/graveyard/mmapfilter"
	"github.com/graveyard-filter/graveyard/recovery"
)

// A fileTrial does each kind of work on whole files of n keys.
type fileTrial struct {
	samples
	dir string
	n   int
}

func (t fileTrial) path(name string) string { return filepath.Join(t.dir, name) }

func (t fileTrial) build(name string, lo, hi int) error {
	b, err := mmapfilter.NewBuilder(t.path(name), mmapfilter.Config{MaxCapacity: uint64(t.n)})
	if err != nil {
		return err
	}
	var key []byte
	for i := lo; i < hi && err == nil; i++ {
		key = appendRandomKey(key[:0], i)
		err = b.Add(key)
	}
	return b.Finish() // which fails if an Add did
}

func (t fileTrial) withOpen(name string, o *mmapfilter.Options, fn func(*mmapfilter.Filter) error) error {
	f, err := mmapfilter.Open(t.path(name), o)
	if err != nil {
		return err
	}
	return errors.Join(fn(f), f.Close())
}

func (t fileTrial) check() error {
	report, err := recovery.Check(t.path("whole"), nil)
	if err == nil && (!report.Sound() || report.Len != uint64(t.n)) {
		return fmt.Errorf("the check found %+v", report)
	}
	return err
}

// addAndCrash adds keys to the half-full filter, and copies it before its Close.
func (t fileTrial) addAndCrash(f *mmapfilter.Filter) error {
	k := makeKeys(t.n/10, func(dst []byte, i int) []byte { return appendRandomKey(dst, t.n+i) })
	err := t.try(k.len(), func() error { return (&graveyard{Filter: f}).fill(k) }, countLabel(t.n), "add")
	for _, suffix := range []string{"", ".wal"} {
		err = errors.Join(err, copyFile(t.path("crashed"+suffix), t.path("half"+suffix)))
	}
	return err
}

// copyFile syncs the copy, or the replay would be charged with writing it out.
func copyFile(to, from string) error {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	dst, err := os.Create(to)
	if err != nil {
		return errors.Join(err, src.Close())
	}
	_, err = io.Copy(dst, src)
	return errors.Join(err, dst.Sync(), dst.Close(), src.Close())
}

func (t fileTrial) run() error {
	readOnly, nothing := &mmapfilter.Options{ReadOnly: true}, func(*mmapfilter.Filter) error { return nil }
	resize := func(f *mmapfilter.Filter) error { return f.Resize(uint64(t.n)) }
	for _, step := range []struct {
		name string // none if it is not timed as a whole
		per  int
		do   func() error
	}{
		{"", 1, func() error { return cmp.Or(os.RemoveAll(t.dir), os.Mkdir(t.dir, 0o777)) }},
		{"build", t.n, func() error { return t.build("whole", 0, t.n) }},
		{"check", t.n, t.check},
		{"open", 1e3, func() error { return t.withOpen("whole", readOnly, nothing) }},
		{"", 1, func() error { return cmp.Or(t.build("half", 0, t.n/2), t.build("rest", t.n/2, t.n)) }},
		{"merge", t.n, func() error { return mmapfilter.Merge(t.path("merged"), t.path("half"), t.path("rest")) }},
		{"resize", t.n / 2, func() error { return t.withOpen("half", nil, resize) }},
		// The log is so large that no checkpoint takes any of the adds.
		{"", 1, func() error { return t.withOpen("half", &mmapfilter.Options{MaxWALBytes: 1 << 30}, t.addAndCrash) }},
		{"replay", t.n / 10, func() error { _, err := recovery.Replay(t.path("crashed")); return err }},
	} {
		if err := t.try(step.per, step.do, countLabel(t.n), step.name); err != nil {
			return err
		}
	}
	info, err := os.Stat(t.path("whole"))
	if err == nil {
		t.add(float64(info.Size())/float64(t.n), countLabel(t.n), "bytes")
	}
	return err
}

func measureFiles(b *bench) error {
	s, small := samples{}, b.size(100_000, 10_000_000)
	progress := newProgress("whole files", 2*b.rounds)
	for range b.rounds {
		for _, n := range []int{small, 10 * small} {
			if err := (fileTrial{s, filepath.Join(b.scratch, "files"), n}).run(); err != nil {
				return err
			}
			progress()
		}
	}
	from, to := countLabel(small), countLabel(10*small)
	r := newReport("work", from+" keys", to+" keys", "ratio")
	row := func(label string, of func(size string) float64) {
		r.add([]string{label}, of(from), of(to), of(to)/of(from))
	}
	for _, work := range []string{"build", "resize", "merge", "check", "add", "replay"} {
		row(work+", ns a key", func(size string) float64 { return s.median(size, work) })
	}
	row("check, MB/s", func(size string) float64 { return 1e3 * s.median(size, "bytes") / s.median(size, "check") })
	row("open and close, µs", func(size string) float64 { return s.median(size, "open") })
	return b.show("files", r)
}

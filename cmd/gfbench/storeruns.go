package main

import (
	"cmp"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"
)

// folderBytes returns the size of all files in a folder, which others may be changing.
func folderBytes(dir string) (bytes float64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			bytes += float64(info.Size())
		}
		return nil
	})
	return bytes
}

// watchPeak measures a folder 20 times a second until stop is called, which returns the most that it took.
func watchPeak(dir string) (stop func() float64) {
	var (
		peak    float64
		done    = make(chan struct{})
		watcher sync.WaitGroup
	)
	watcher.Go(func() {
		for stopped := false; !stopped; peak = max(peak, folderBytes(dir)) {
			select {
			case <-done:
				stopped = true
			case <-time.After(50 * time.Millisecond):
			}
		}
	})
	return func() float64 {
		close(done)
		watcher.Wait()
		return peak
	}
}

// shortRun opens a store, overwrites some random keys, flushes, and closes it. It reports whether the filter was in use by then.
func (d dataSet) shortRun(dir string, o engineOptions, seed uint64, writes int) (inUse bool, _ error) {
	e, err := openEngine(dir, o)
	if err != nil {
		return false, err
	}
	var (
		rng   = rand.New(rand.NewPCG(seed, 0))
		key   [32]byte
		value []byte
	)
	for done := 0; done < writes && err == nil; done += 1000 {
		err = e.write(1000, func(int) ([]byte, []byte) {
			value = d.appendValue(value[:0], rng.IntN(d.n))
			return d.key(&key, 2*rng.IntN(d.n)), value
		})
	}
	err = cmp.Or(err, e.db.Flush())
	inUse = o.filtered && e.stats().InUse
	return inUse, errors.Join(err, e.db.Close())
}

// shortRuns has both stores of a pair take turns at the same runs.
func (p *pair) shortRuns(runs, writes int) error {
	if err := cmp.Or(p.load(p.dir(1), p.options(1)), p.copyFiltered()); err != nil {
		return err
	}
	var (
		folder         = filepath.Join(p.dir(1), "graveyard")
		seconds, peaks [2]float64
		inUse          int
	)
	for run := range runs {
		for _, i := range [2]int{run % 2, 1 - run%2} {
			o := p.options(i)
			o.cacheBytes = 64 << 20
			runtime.GC()
			stop, before := watchPeak(folder), cpuSeconds() // both pay for the watching
			used, err := p.shortRun(p.dir(i), o, uint64(run), writes)
			seconds[i], peaks[i], inUse = seconds[i]+cpuSeconds()-before, max(peaks[i], stop()), inUse+one(used)
			if err != nil {
				return err
			}
		}
	}
	e, err := openEngine(p.dir(1), p.options(1))
	if err != nil {
		return err
	}
	err = errors.Join(e.awaitFilter(), e.db.Close())
	for name, figure := range map[string]float64{
		"plain": seconds[0], "ratio": seconds[1] / seconds[0], "in use": float64(inUse), "peak": peaks[1] / 1e6, "needed": folderBytes(folder) / 1e6,
	} {
		p.add(figure, p.version, name)
	}
	return errors.Join(err, os.RemoveAll(p.dir(0)), os.RemoveAll(p.dir(1)))
}

func compareShortRuns(b *bench) error {
	runs, s, progress := b.size(3, 40), samples{}, newProgress("many short runs", 2*b.rounds)
	r := newReport("Pebble", "runs", "with the filter in use", "folder's peak, MB", "folder once caught up, MB", "plain, processor s", "filtered over plain")
	for _, version := range []string{"v2", "v1"} {
		for range b.rounds {
			p := newPair(b, s, version)
			p.dataSet = dataSet{n: b.size(20_000, 3_000_000), valueWords: 2}
			if err := p.shortRuns(runs, b.size(1000, 100_000)); err != nil {
				return err
			}
			progress()
		}
		of := func(name string) float64 { return s.median(version, name) }
		r.add([]string{version}, float64(runs), of("in use"), of("peak"), of("needed"), of("plain"), of("ratio"))
	}
	return b.show("store-runs", r)
}

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/graveyard-filter/graveyard/mmapfilter"
)

// A largeFilter is an open filter file.
type largeFilter interface {
	Add(key []byte) error
	Delete(key []byte) (bool, error)
	MayContain(key []byte) bool
	Sync() error
	Close() error
	written() (bytes, checkpoints uint64)
}

type currentFilter struct{ *mmapfilter.Filter }

func (f currentFilter) written() (bytes, checkpoints uint64) {
	c := f.Counters()
	return c.BytesWritten, c.Checkpoints
}

// A largeTrial is one copy of a large filter, with memory for one part in so many of its file.
type largeTrial struct {
	largeFilter
	part           int64
	path           string
	oldest, newest int // it holds the keys from the one to just below the other
}

func (t *largeTrial) name() string {
	return map[int64]string{1: "all of the file", 10: "a tenth", 50: "a fiftieth"}[t.part]
}

func (t *largeTrial) open(readOnly bool) error {
	info, err := os.Stat(t.path)
	if err != nil {
		return err
	}
	f, err := mmapfilter.Open(t.path, &mmapfilter.Options{ReadOnly: readOnly, MaxDirtyBytes: info.Size() / t.part})
	t.largeFilter = currentFilter{f}
	return err
}

// change makes n changes: adds, or with churn as many deletes. It calls timed, unless that is nil, with the
// time of each add.
func (t *largeTrial) change(n int, churn bool, timed func(time.Duration)) (err error) {
	key := make([]byte, 0, keyBytes)
	for i := 0; i < n && err == nil; i++ {
		switch {
		case churn && i%2 == 0:
			_, err = t.Delete(appendRandomKey(key, t.oldest))
			t.oldest++
			continue
		case timed != nil:
			key, began := appendRandomKey(key, t.newest), time.Now()
			err = t.Add(key)
			timed(time.Since(began))
		default:
			err = t.Add(appendRandomKey(key, t.newest))
		}
		t.newest++
	}
	return cmp.Or(err, t.Sync())
}

// settle waits for a checkpoint that would otherwise run in another's turn, and returns how long that went on.
func (t *largeTrial) settle() time.Duration {
	const quiet = 250 * time.Millisecond
	began, last := time.Now(), time.Now()
	for before, _ := t.written(); time.Since(last) < quiet; time.Sleep(2 * time.Millisecond) {
		if now, _ := t.written(); now != before {
			before, last = now, time.Now()
		}
	}
	return last.Sub(began)
}

func (t *largeTrial) misses(absent keys) (maybes int) {
	for i := range absent.len() {
		if t.MayContain(absent.at(i)) {
			maybes++
		}
	}
	return maybes
}

// copyLikeABuilder copies a file in aligned pieces of 2 MiB, so that it is cached as one that was just built.
func copyLikeABuilder(dst, src string) error {
	from, err := os.Open(src)
	if err != nil {
		return err
	}
	defer func() { _ = from.Close() }() // it was only read
	to, err := os.Create(dst)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, 2<<20))
	return errors.Join(err, to.Sync(), to.Close())
}

func buildLarge(path string, capacity, n int) error {
	b, err := mmapfilter.NewBuilder(path, mmapfilter.Config{Capacity: uint64(capacity)})
	if err != nil {
		return err
	}
	key := make([]byte, 0, keyBytes)
	for i := 0; i < n && err == nil; i++ {
		err = b.Add(appendRandomKey(key, i))
	}
	return errors.Join(b.Finish(), b.Abort())
}

func measureLarge(b *bench) error {
	changes, others := newReport("capacity", "memory", "Add, ns", "over in place", "bytes written", "churn, ns", "over in place", "bytes written", "p99.9 of Add in a checkpoint, µs"), newReport("capacity", "work", "figure", "over in place")
	for _, capacity := range []int{b.size(1e6, 2e8), b.size(2e6, 1e9)} {
		if err := measureLargeAt(b, capacity, changes, others); err != nil {
			return err
		}
	}
	return cmp.Or(b.show("large", changes), b.show("large-others", others))
}

func measureLargeAt(b *bench, capacity int, changes, others *report) (err error) {
	s, label, built := samples{}, countLabel(capacity), filepath.Join(b.scratch, "built")
	progress := newProgress("a filter for "+label+" keys", b.rounds+2)
	if err := buildLarge(built, capacity, capacity*8/10); err != nil {
		return err
	}
	var trials []*largeTrial
	for _, part := range []int64{1, 10, 50} {
		t := &largeTrial{part: part, path: filepath.Join(b.scratch, fmt.Sprint(part)), newest: capacity * 8 / 10}
		if err := copyLikeABuilder(t.path, built); err != nil {
			return err
		}
		trials = append(trials, t)
	}
	if err := cmp.Or(os.Remove(built), measureLookupsAndRecovery(b, s, trials[:2], capacity)); err != nil {
		return err
	}
	progress()

	for _, t := range trials {
		if err := t.open(false); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, t.Close(), os.Remove(t.path)) }()
		if err := t.change(capacity/200, true, nil); err != nil { // which touches every page
			return err
		}
		t.settle()
	}
	// A turn is about as long as the time between two checkpoints. The figures are of all turns together,
	// since one has a checkpoint more or less than the next.
	turn, total := min(capacity/32, capacity/6/b.rounds), map[[3]string]float64{}
	for range b.rounds {
		for _, work := range []string{"Add", "churn"} {
			for _, t := range trials {
				before, _ := t.written()
				took := nanos(func() { err = t.change(turn, work == "churn", nil) }) + float64(t.settle())
				after, _ := t.written()
				total[[3]string{t.name(), work, "ns"}] += took / float64(turn*b.rounds)
				total[[3]string{t.name(), work, "bytes"}] += float64(after-before) / float64(turn*b.rounds)
				if err != nil {
					return err
				}
			}
		}
		progress()
	}
	for _, t := range trials {
		var figures []float64
		for _, work := range []string{"Add", "churn"} {
			ns := total[[3]string{t.name(), work, "ns"}]
			figures = append(figures, ns, ns/total[[3]string{trials[0].name(), work, "ns"}], total[[3]string{t.name(), work, "bytes"}])
		}
		tail, err := t.tailInACheckpoint(capacity / 20)
		if err != nil {
			return err
		}
		changes.add([]string{label, t.name()}, append(figures, tail/1e3)...)
	}
	for _, work := range []string{"a miss in a read-only file, ns", "a miss beside a full buffer, ns", "Open after a kill, s"} {
		figure := s.median(work, trials[1].name())
		others.add([]string{label, work}, figure, figure/s.median(work, trials[0].name()))
	}
	progress()
	return nil
}

// tailInACheckpoint returns the 99.9th percentile of the nanoseconds of the adds during one whole checkpoint.
// It gives up after so many changes.
func (t *largeTrial) tailInACheckpoint(most int) (_ float64, err error) {
	const stretch = 1 << 18
	var times []float64
	_, first := t.written()
	for done, checkpoints := 0, first; done < most && checkpoints == first && err == nil; done += stretch {
		before, _ := t.written()
		kept, after := len(times), uint64(0)
		err = t.change(stretch, true, func(d time.Duration) { times = append(times, float64(d)) })
		after, checkpoints = t.written()
		if after-before < 16*stretch { // only the log was written
			times = times[:kept]
		}
	}
	t.settle()
	return quantile(times, 0.999), err
}

// measureLookupsAndRecovery takes two closed trials, and leaves them closed.
func measureLookupsAndRecovery(b *bench, s samples, trials []*largeTrial, capacity int) error {
	absent := makeKeys(b.size(1000, 500_000), func(dst []byte, i int) []byte { return appendRandomKey(dst, -1-i) })
	each := func(fn func(*largeTrial) error) (err error) {
		for _, t := range trials {
			err = cmp.Or(err, fn(t))
		}
		return err
	}
	timeMisses := func(work string) {
		for range 5 * b.rounds {
			for _, t := range trials {
				s.time(absent.len(), func() { t.misses(absent) }, work, t.name())
			}
		}
	}
	closeTrial := func(t *largeTrial) error { return t.Close() }
	if err := each(func(t *largeTrial) error { return t.open(true) }); err != nil {
		return err
	}
	timeMisses("a miss in a read-only file, ns")

	// The process is as good as killed where its files are copied. A hundredth of the capacity is then in the log.
	crashed := filepath.Join(b.scratch, "crashed")
	if err := cmp.Or(each(closeTrial), each(func(t *largeTrial) error {
		if err := t.open(false); err != nil {
			return err
		}
		again := largeTrial{part: t.part, path: crashed}
		if err := cmp.Or(t.change(capacity/100, true, nil), copyLikeABuilder(crashed, t.path), copyLikeABuilder(crashed+".wal", t.path+".wal")); err != nil {
			return err
		}
		if err := s.try(1e9, func() error { return again.open(false) }, "Open after a kill, s", t.name()); err != nil {
			return err
		}
		// These fill the buffer to just below the start of a sweep.
		return cmp.Or(again.Close(), os.Remove(crashed), t.change(capacity/140, true, nil))
	})); err != nil {
		return err
	}
	trials[1].settle()
	timeMisses("a miss beside a full buffer, ns")
	if _, checkpoints := trials[1].written(); checkpoints > 0 && !b.quick {
		return errors.New("a sweep has emptied the buffer before its lookups were timed")
	}
	return each(closeTrial)
}

package pebbletest

// The filter must not make Pebble do what the program has not asked for.

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// awhile is long enough for a few rounds.
const awhile = 400 * time.Millisecond

// bulky returns entries of 16 KiB each.
func bulky(lo, hi int) []entry {
	entries, value := numbered(lo, hi), make([]byte, 16<<10)
	for i := range entries {
		entries[i].value = value
	}
	return entries
}

// returns fails the test if some work stalls.
func returns(t *testing.T, w *whole, work func() error) {
	t.Helper()
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		check(t, err)
	case <-time.After(time.Minute):
		w.wholeDB = nil // whose Close would stall too
		t.Fatal("it has stalled")
	}
}

func TestIngestWhileNoLogCanBeMade(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		hooks, flushes := new(fsHooks), new(atomic.Int64)
		w := openWhole(t, d, t.TempDir(), wholeSetup{hooks: hooks, flushes: flushes, memTable: 4 << 20})
		w.comesIntoUse()
		w.put(bySet, 0, 3000)
		hooks.refusing("create", ".log", func() {
			w.put(byIngest, 5000, 5100)
			time.Sleep(awhile)
		})
		w.put(bySet, 3000, 3001)
		if stats := w.stats(); flushes.Load() > 0 || !stats.InUse || stats.LastFault != "" {
			t.Errorf("%d flushes, %+v", flushes.Load(), stats)
		}
		w.mustHave(0, 3001)
		w.mustHave(5000, 5100)
	})
}

func TestLoaderWithoutCompactionsDoesNotStall(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		var flushes [2]atomic.Int64
		for i, plain := range []bool{true, false} {
			w := openWhole(t, d, t.TempDir(), wholeSetup{plain: plain, still: true, stopAt: 12, memTable: 64 << 20, flushes: &flushes[i]})
			returns(t, w, func() (err error) {
				for round := range 30 {
					err = errors.Join(err, w.write(bySet, bulky(0, 60)), w.write(byIngest, numbered(1000+round, 1001+round)))
					time.Sleep(20 * time.Millisecond)
				}
				for range 9 {
					err = errors.Join(err, w.write(bySet, numbered(0, 60)), w.Flush())
				}
				return err
			})
			w.close()
		}
		if plain, ours := flushes[0].Load(), flushes[1].Load(); ours != plain {
			t.Errorf("%d flushes, where plain Pebble has %d", ours, plain)
		}
	})
}

// flushNothing has the store flush so many times, with nothing to write.
func (w *whole) flushNothing(times int) {
	for i := range times {
		w.put(bySet, 1000+i, 1001+i)
		check(w.t, errors.Join(w.remove(key(1000+i, 0), true), w.Flush()))
		time.Sleep(10 * time.Millisecond)
	}
}

func TestFlushesThatWriteNothing(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		flushes := new(atomic.Int64)
		w := openWhole(t, d, t.TempDir(), wholeSetup{flushes: flushes})
		w.comesIntoUse()
		w.flushNothing(testkit.Scale(40, 100, 400))
		eventually(t, func() bool { return w.stats().Generations == 0 })
		if stats := w.stats(); flushes.Load() != int64(testkit.Scale(40, 100, 400)) || !stats.InUse {
			t.Errorf("%d flushes, %+v", flushes.Load(), stats)
		}
	})
}

func TestIngestBesideSmallMemtablesThatStayQueued(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		flushes := new(atomic.Int64)
		w := openWhole(t, d, t.TempDir(), wholeSetup{memTable: 64 << 20, stopAt: 8, flushes: flushes})
		w.comesIntoUse()
		check(t, w.write(bySet, bulky(0, 30*64)))
		w.put(byIngest, 5000, 5100)
		eventually(t, func() bool { return w.stats().Entries == 100 && w.stats().Generations == 1 })
		if stats := w.stats(); !stats.InUse || flushes.Load() > 0 {
			t.Errorf("%d flushes, %+v", flushes.Load(), stats)
		}
		w.mustHave(5000, 5100)
		w.mustDeny(6000, 7000)
	})
}

// Pebble v1 gives the LogData of a large batch a sequence number that the batch does not count.
func TestLargeBatchWithLogDataHidesNoLaterKey(t *testing.T) {
	eachWhole(t, wholeSetup{}, func(t *testing.T, w *whole) {
		check(t, errors.Join(w.logAndClear(bulky(0, 20)), w.Flush()))
		w.put(bySet, 100, 101)
		w.wait()
		w.mustHave(0, 20)
		w.mustHave(100, 101)
	})
}

func TestInUseThroughIngests(t *testing.T) {
	eachWhole(t, wholeSetup{}, func(t *testing.T, w *whole) {
		var (
			ingesters sync.WaitGroup
			done      atomic.Bool
		)
		for first := range 2 {
			ingesters.Go(func() {
				defer done.Store(true)
				for i := first; i < testkit.Scale(30, 120, 900); i += 2 {
					entries, err := numbered(100*i, 100*i+100), error(nil)
					if i%3 == 0 { // it then waits among the memtables
						err = w.write(bySet, entries[50:51])
					}
					err = errors.Join(err, w.write(byIngest+way(i/2%3), entries))
					for _, e := range entries {
						if !w.MayContain(e.key) {
							err = fmt.Errorf("%s is denied", e.key)
						}
					}
					if err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		defer ingesters.Wait()
		for ; !done.Load(); time.Sleep(100 * time.Microsecond) {
			if stats := w.stats(); !stats.InUse {
				t.Fatalf("%+v", stats)
			}
		}
	})
}

func TestIngestTooLargeForTheGenerations(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	eachVersion(t, func(t *testing.T, d driver) {
		hooks, flushes := new(fsHooks), new(atomic.Int64)
		w := openWhole(t, d, t.TempDir(), wholeSetup{hooks: hooks, flushes: flushes})
		w.comesIntoUse()
		entries := tiny(4_200_000)
		hooks.refusing("open", ".sst", func() { // so that no round can cover it yet
			check(t, w.write(byIngest, entries))
			if stats := w.stats(); stats.InUse || stats.RecentBytes > 0 || !w.MayContain(entries[7].key) {
				t.Errorf("%+v", stats)
			}
		})
		if stats := w.comesIntoUse(); flushes.Load() > 0 || stats.Entries != uint64(len(entries)) || !w.MayContain(entries[7].key) {
			t.Errorf("%d flushes, %+v", flushes.Load(), stats)
		}
	})
}

// tiny returns so many entries with short keys and no values, in order.
func tiny(n int) []entry {
	entries, keys := make([]entry, n), make([]byte, 7*n)
	for i := range entries {
		k := keys[7*i:][:7]
		for j := range k {
			k[j] = 'a' + byte(i>>(4*(6-j))&15)
		}
		entries[i].key = k
	}
	return entries
}

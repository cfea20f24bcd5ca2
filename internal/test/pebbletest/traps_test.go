package pebbletest

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

// eachWhole gives a test an empty store whose filter is in use.
func eachWhole(t *testing.T, s wholeSetup, test func(t *testing.T, w *whole)) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), s)
		w.wait()
		test(t, w)
	})
}

// writePlainly writes to a closed store without the filter.
func writePlainly(t *testing.T, d driver, dir string, flush bool, entries []entry) {
	db, err := d.open(dir, setup{bloomOnly, 10})
	check(t, err)
	for _, e := range entries {
		check(t, db.set(e.key, e.value))
	}
	if flush {
		check(t, db.Flush())
	}
	check(t, db.Close())
}

func TestEveryWayIn(t *testing.T) {
	eachWhole(t, wholeSetup{}, func(_ *testing.T, w *whole) {
		for how := range ways {
			lo := 100 * int(how)
			w.put(how, lo, lo+100)
			w.mustHave(0, lo+100)
			w.wait()
			w.mustHave(0, lo+100)
			w.mustDeny(lo+100, 2000)
		}
	})
}

// A generation may go only by a flush that has its own writes, whatever sequence numbers
// an ingest or a batch that forgets its own may show.
func TestUnflushedKeysOutliveRounds(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		for _, how := range []way{byIngest, byLargeBatch} {
			var gate atomic.Pointer[chan struct{}]
			w := openWhole(t, d, t.TempDir(), wholeSetup{still: true, writingTable: func() {
				if c := gate.Load(); c != nil {
					<-*c
				}
			}})
			w.put(bySet, 0, 10)
			check(t, w.Flush())
			w.wait()
			opened := make(chan struct{})
			gate.Store(&opened)
			w.put(bySet, 10, 20)
			w.put(how, 20, 30) // the ingest overtakes the memtable
			for range 2 {
				_ = w.waitErr(time.Second) // a flush would wait for the gate
				w.mustHave(0, 30)
			}
			close(opened)
		}
	})
}

func TestLargeBatchAloneKeepsItsGeneration(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		opened := make(chan struct{})
		defer close(opened)
		w := openWhole(t, d, t.TempDir(), wholeSetup{writingTable: func() { <-opened }})
		w.wait()
		w.put(byLargeBatch, 0, 100)
		w.wait()
		w.mustHave(0, 100)
	})
}

func TestIngestThatWaitsAmongTheMemtables(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		opened := make(chan struct{})
		open := sync.OnceFunc(func() { close(opened) })
		defer open()
		w := openWhole(t, d, t.TempDir(), wholeSetup{writingTable: func() { <-opened }})
		w.wait()
		w.put(bySet, 50, 51)
		w.put(byIngest, 0, 100)
		w.wait() // whose round must not take the ingest for covered
		w.mustHave(0, 100)
		w.mustDeny(100, 1000)
		open()
		eventually(t, func() bool { return w.stats().Entries >= 100 })
		if stats := w.wait(); stats.Generations > 0 {
			t.Errorf("%+v", stats)
		}
		w.mustHave(0, 100)
		w.mustDeny(100, 1000)
	})
}

// With L0 at its limit and no compactions, a flush of ours would hold up every write for good.
func TestNoFlushRunsIntoAWriteStall(t *testing.T) {
	eachWhole(t, wholeSetup{still: true, stopAt: 4}, func(t *testing.T, w *whole) {
		for range 4 {
			w.put(bySet, 0, 10)
			check(t, w.Flush())
		}
		w.put(bySet, 10, 20)
		w.wait()
		w.put(bySet, 20, 30)
		w.mustHave(0, 30)
	})
}

func TestFlushOfNothingDoesNotHoldKeysBack(t *testing.T) {
	eachWhole(t, wholeSetup{}, func(t *testing.T, w *whole) {
		w.put(bySet, 0, 500)
		for i := range 500 {
			check(t, w.remove(key(i, 0), true))
		}
		check(t, w.Flush())
		if stats := w.wait(); stats.Generations > 0 {
			t.Errorf("%+v", stats)
		}
		w.mustDeny(0, 500)
	})
}

func TestDeletedKeysLeave(t *testing.T) {
	eachWhole(t, wholeSetup{}, func(t *testing.T, w *whole) {
		const n = 40_000
		w.put(byBatch, 0, n)
		check(t, w.compact())
		w.wait()
		snapshot := w.snapshot()
		for i := range n / 4 {
			check(t, w.remove(key(i, 0), false))
		}
		check(t, errors.Join(w.removeRange(prefix(n/4), prefix(n/2)), w.compact()))
		w.wait()
		if _, found, err := snapshot.get(key(5, 0)); !found || err != nil {
			t.Errorf("a snapshot gets %t, %v", found, err)
		}
		check(t, snapshot.Close())
		// These give the compaction a reason to write each table again.
		check(t, errors.Join(w.removeRange(prefix(0), prefix(n/2)), w.compact()))
		w.put(bySet, n, n+1) // it shares a generation with no deleted key
		if stats := w.wait(); stats.Entries != n/2 {
			t.Errorf("%+v", stats)
		}
		w.mustHave(n/2, n+1)
		w.mustDeny(0, n/2)
		w.mustDeny(n+1, 2*n)
	})
}

func TestExcisedKeysLeave(t *testing.T) {
	eachWhole(t, wholeSetup{still: true, separated: true}, func(t *testing.T, w *whole) {
		w.put(byBatch, 0, 1000)
		check(t, w.Flush())
		check(t, w.write(byIngestAndExcise, append(numbered(100, 101), numbered(899, 900)...)))
		if stats := w.wait(); stats.Entries != 202 {
			t.Errorf("%+v", stats)
		}
		w.mustHave(0, 101)
		w.mustHave(899, 1000)
		w.mustDeny(101, 899)
	})
}

func TestRestartReadsNoTable(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		dir := t.TempDir()
		writePlainly(t, d, dir, true, numbered(0, 1000))
		w := openWhole(t, d, dir, wholeSetup{still: true})
		adopted := w.wait()
		w.put(byBatch, 1000, 2000)
		check(t, w.Flush()) // whose roster no round may have seen yet
		if adopted.TablesRead != 1 || w.stats().TablesRead != 1 {
			t.Errorf("%+v, and then %+v", adopted, w.stats())
		}
		w = w.reopen(wholeSetup{still: true})
		if stats := w.wait(); stats.TablesRead+stats.Rebuilds > 0 || stats.Entries != 2000 || stats.TablesDone != stats.Tables || stats.LastFault != "" {
			t.Errorf("%+v", stats)
		}
		w = w.reopen(wholeSetup{still: true, Config: filtered.Config{FalsePositiveRate: 1e-6}})
		if stats := w.wait(); stats.TablesRead > 0 || stats.Rebuilds != 1 {
			t.Errorf("at another rate: %+v", stats)
		}
	})
}

// testdata/README.md says what each store holds.
func TestGoldenStoreNeedsNoTableRead(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		for name, entries := range map[string]uint64{"store": 1800, "pending": 18*20_000 + 1500} {
			dir := t.TempDir()
			check(t, os.CopyFS(dir, os.DirFS("../../../testdata/store-v1/"+name)))
			for _, readOnly := range []bool{true, false} {
				w := openWhole(t, d, dir, wholeSetup{still: true, readOnly: readOnly})
				if stats := w.wait(); stats.TablesRead > 0 || stats.Entries != entries {
					t.Errorf("%s: %+v", name, stats)
				}
				check(t, w.VerifyFilter(context.Background()))
				w.mustDeny(0, 1000)
				w.close()
			}
		}
	})
}

func TestReplayedAndReadOnly(t *testing.T) {
	eachWhole(t, wholeSetup{}, func(t *testing.T, w *whole) {
		w.put(byBatch, 0, 1000)
		check(t, w.Flush())
		w.wait()
		w.put(byLargeBatch, 1000, 1100)
		w.put(bySet, 1100, 1200)
		w.close()
		writePlainly(t, w.d, w.dir, false, numbered(1200, 1300))
		state, err := os.ReadFile(filesOf(t, w.dir, "*.state")[0])
		check(t, err)
		for _, readOnly := range []bool{true, false} {
			w = w.reopen(wholeSetup{readOnly: readOnly})
			w.mustHave(0, 1300)
			w.wait()
			w.mustHave(0, 1300)
			w.mustDeny(1300, 3000)
			w.close()
			if now, err := os.ReadFile(filesOf(t, w.dir, "*.state")[0]); err != nil || bytes.Equal(now, state) != readOnly {
				t.Errorf("read-only %t: %v, or else the state is not as it should be", readOnly, err)
			}
		}

		check(t, os.RemoveAll(folderOf(w.dir)))
		w = w.reopen(wholeSetup{readOnly: true})
		if err := w.waitErr(time.Minute); err == nil || !strings.Contains(w.stats().Reason, "read-only") || len(filesOf(t, w.dir, "*")) > 0 {
			t.Errorf("%v, %+v", err, w.stats())
		}
		w.mustHave(0, 1300)
	})
}

// The two stores' tables agree in number, size, bounds, sequence numbers and properties.
func TestLookalikeTablesAreToldApart(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		var dirs [2]string
		for i := range dirs {
			dirs[i] = t.TempDir()
			writePlainly(t, d, dirs[i], true, []entry{{key(10, 0), nil}, {key(21+i, 0), nil}, {key(39, 0), nil}})
		}
		w := openWhole(t, d, dirs[0], wholeSetup{})
		w.wait()
		w.close()
		tables, err := filepath.Glob(filepath.Join(dirs[1], "*.sst"))
		check(t, err)
		other, err := os.ReadFile(tables[0])
		check(t, err)
		own := filepath.Join(dirs[0], filepath.Base(tables[0]))
		info, err := os.Stat(own)
		if check(t, err); info.Size() != int64(len(other)) {
			t.Fatal("the tables differ in size")
		}
		check(t, errors.Join(os.WriteFile(own, other, 0o666), os.Chtimes(own, info.ModTime(), info.ModTime())))
		w = w.reopen(wholeSetup{})
		w.wait()
		w.mustHave(22, 23)
	})
}

func TestSplitChangesUnderOneName(t *testing.T) {
	eachWhole(t, wholeSetup{wholeKey: true}, func(t *testing.T, w *whole) {
		w.put(byBatch, 0, 1000)
		check(t, w.Flush())
		if w.wait(); w.MayContain(key(1, 1)) && w.MayContain(key(2, 1)) && w.MayContain(key(3, 1)) {
			t.Error("with no Split, the prefix is not the whole key")
		}
		w = w.reopen(wholeSetup{})
		if stats := w.wait(); !strings.Contains(stats.LastFault, "Split") {
			t.Errorf("%+v", stats)
		}
		for i := range 1000 {
			if !w.MayContain(key(i, 0)) {
				t.Fatalf("key %d is denied", i)
			}
		}
	})
}

func TestFolderThatCannotBeMade(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		dir := t.TempDir()
		check(t, os.WriteFile(folderOf(dir), []byte("mine"), 0o666))
		w := openWhole(t, d, dir, wholeSetup{})
		w.put(byBatch, 0, 1000)
		check(t, errors.Join(w.Flush(), w.compact()))
		w.mustHave(0, 1000)
		if err := w.waitErr(200 * time.Millisecond); err == nil || !w.MayContain([]byte("absent")) {
			t.Error(err)
		}
		eventually(t, func() bool { return strings.Contains(w.stats().Reason, folderOf(dir)) })
		check(t, os.Remove(folderOf(dir)))
		eventually(t, func() bool { return w.stats().InUse })
		w.mustHave(0, 1000)
		w.mustDeny(1000, 2000)

		// From here on, the collectors cannot write.
		check(t, errors.Join(os.RemoveAll(folderOf(dir)), os.WriteFile(folderOf(dir), nil, 0o666)))
		w.put(byBatch, 1000, 2000)
		check(t, errors.Join(w.Flush(), w.compact(), os.Remove(folderOf(dir))))
		w.wait()
		w.mustHave(0, 2000)
	})
}

func eventually(t *testing.T, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never came to that")
		}
	}
}

func TestRoundsRunUnasked(t *testing.T) {
	eachWhole(t, wholeSetup{}, func(t *testing.T, w *whole) {
		w.put(byBatch, 0, 1000)
		check(t, w.Flush())
		eventually(t, func() bool { return w.stats().Entries == 1000 && w.stats().Generations == 0 })
		check(t, errors.Join(w.removeRange(prefix(0), prefix(1000)), w.compact()))
		eventually(t, func() bool { return w.stats().Entries == 0 && len(filesOf(t, w.dir, "*.roster")) == 0 })
	})
}

func TestOpenThatFailsTouchesNothing(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		dir := t.TempDir()
		if _, err := d.openWhole(dir, wholeSetup{Config: filtered.Config{FalsePositiveRate: 1}}); err == nil || !strings.Contains(err.Error(), "FalsePositiveRate") {
			t.Error(err)
		}
		plain, err := d.open(dir, setup{})
		check(t, err)
		_, err = d.openWhole(dir, wholeSetup{})
		if _, statErr := os.Stat(folderOf(dir)); err == nil || statErr == nil {
			t.Errorf("%v, %v", err, statErr)
		}
		check(t, plain.Close())
	})
}

func TestWhereTheFilterLives(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		for disk, onDisk := range map[disk]bool{defaultDisk: true, checkedDisk: true, wrappedDisk: false, memoryDisk: false} {
			for _, named := range []bool{false, true} {
				dir, elsewhere, s := t.TempDir(), t.TempDir(), wholeSetup{disk: disk}
				if named {
					s.Dir = folderOf(elsewhere)
				}
				w := openWhole(t, d, dir, s)
				w.put(byBatch, 0, 20_000)
				check(t, w.Flush())
				w.wait()
				w.mustHave(19_000, 20_000)
				w.mustDeny(20_000, 22_000)
				if w.close(); (len(filesOf(t, dir, "*")) > 0) != (onDisk && !named) || (len(filesOf(t, elsewhere, "*")) > 0) != named {
					t.Errorf("disk %d, Dir %q: %v and %v", disk, s.Dir, filesOf(t, dir, "*"), filesOf(t, elsewhere, "*"))
				}
				if disk == wrappedDisk {
					s.readOnly = true
					w = w.reopen(s)
					w.wait()
					w.mustHave(0, 1000)
				}
			}
		}
	})
}

// It is not parallel, as the allocations of other tests would count.
func TestAbsentGetAllocatesNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector, which runs in short mode, allocates more")
	}
	for _, d := range []driver{v1{}, v2{}} {
		w := openWhole(t, d, t.TempDir(), wholeSetup{still: true, Config: filtered.Config{FalsePositiveRate: 1e-9}})
		w.put(byIngest, 0, 1000)
		w.wait()
		w.put(bySet, 1000, 1100)
		absent := key(5000, 0)
		if allocs := testing.AllocsPerRun(999, func() { _, _, _ = w.Get(absent) }); allocs > 0 || w.stats().GetsSaved != 1000 {
			t.Errorf("%g allocations, %+v", allocs, w.stats())
		}
		if found, err := w.Has(key(1, 1)); found || err != nil || w.stats().FalsePositives != 1 {
			t.Errorf("%t, %v, %+v", found, err, w.stats())
		}
		w.close()
	}
}

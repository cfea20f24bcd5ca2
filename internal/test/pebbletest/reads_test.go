package pebbletest

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"
)

type seeker interface {
	SeekPrefixGE(key []byte) bool
	io.Closer
}

type fileOnlySnapshot interface {
	getter
	WaitForFileOnlySnapshot(context.Context, time.Duration) error
	io.Closer
}

func keysOf(lo, hi, version int) (keys [][]byte) {
	for i := lo; i < hi; i++ {
		keys = append(keys, key(i, version))
	}
	return keys
}

// mustLack makes Gets of absent keys, and returns how many the filter has saved.
func (w *whole) mustLack(keys [][]byte) (saved int) {
	w.t.Helper()
	before := w.stats().GetsSaved
	for _, k := range keys {
		if found, err := w.Has(k); found || err != nil {
			w.t.Fatalf("Has(%s) = %t, %v", k, found, err)
		}
	}
	return int(w.stats().GetsSaved - before)
}

func TestGetsStopAskingAndBeginAgain(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.put(byIngest, 0, 1000)
		w.wait()
		// An absent key after a long run of present ones finds that no one asks. That may take a few runs, as
		// each processor learns by itself.
		for runs := 0; w.mustLack(keysOf(1000, 1001, 0)) == 1; runs++ {
			if w.mustHave(0, 1000); runs == 1000 {
				t.Fatal("Gets still ask")
			}
		}
		w.mustDeny(1000, 2000) // MayContain does
		w.mustLack(keysOf(1000, 2000, 0))
		if saved := w.mustLack(keysOf(2000, 3000, 0)); saved < 990 {
			t.Errorf("after 1000 absent keys, %d of the next 1000 are saved", saved)
		}
	})
}

func TestAdviceFollowsTheLoad(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.put(byIngest, 0, 3000)
		w.wait()
		want := func(load, words string) {
			t.Helper()
			if advice := w.stats().Advice; !strings.Contains(advice, words) || words == "" && advice != "" {
				t.Errorf("with %s, the advice is %q", load, advice)
			}
		}
		want("no Gets", "")
		w.mustHave(0, 3000)
		want("present keys", "most Gets find their key")
		want("no more Gets", "most Gets find their key")
		w.mustLack(keysOf(3000, 6000, 0))
		want("absent keys", "")
		w.mustLack(keysOf(0, 3000, 1))
		want("other versions of present keys", "share prefixes")
		check(t, w.HasBatch(keysOf(1500, 4500, 0), make([]bool, 3000)))
		want("half of each", "")
	})
}

func TestBatchesAnswerAsSingleCalls(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.put(byIngest, 0, 100)
		w.wait()
		w.put(bySet, 100, 200)
		keys := slices.Concat(keysOf(0, 300, 0), keysOf(0, 10, 1), [][]byte{nil})
		for _, n := range []int{0, 1, 64, 65, len(keys)} {
			has, maybe, before := slices.Repeat([]bool{true}, n+1), slices.Repeat([]bool{true}, n+1), w.stats()
			check(t, w.HasBatch(keys[:n], has))
			w.MayContainBatch(keys[:n], maybe)
			for i := range n {
				if has[i] != (i < 200) || maybe[i] != w.MayContain(keys[i]) {
					t.Fatalf("of %d keys, %q has %t and %t", n, keys[i], has[i], maybe[i])
				}
			}
			if !has[n] || !maybe[n] {
				t.Errorf("%d keys have changed one answer more", n)
			}
			if s := w.stats(); n == len(keys) && (s.GetsSaved != before.GetsSaved+101 || s.FalsePositives != before.FalsePositives+10) {
				t.Errorf("from %+v to %+v", before, s)
			}
		}

		if err := w.HasBatch(keys, make([]bool, 3)); err == nil || !strings.Contains(err.Error(), "3 of 311") {
			t.Errorf("with too few answers: %v", err)
		}
		func() {
			defer func() { _ = recover() }()
			w.MayContainBatch(keys, make([]bool, 3, len(keys)))
			t.Error("MayContainBatch has taken too few answers")
		}()

		db, out := w.wholeDB, make([]bool, len(keys))
		w.close()
		if db.MayContainBatch(keys, out); slices.Contains(out, false) {
			t.Error("a closed store denies keys")
		}
	})
}

func TestHasBatchLeavesMaybeAfterAnError(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		hooks := new(fsHooks)
		w := openWhole(t, d, t.TempDir(), wholeSetup{Config: exact.Config, hooks: hooks, still: true})
		w.put(bySet, 0, 200)
		check(t, w.Flush())
		w.wait()
		out := make([]bool, 200)
		hooks.failReads.Store(true)
		err := w.HasBatch(keysOf(0, 200, 0), out)
		if hooks.failReads.Store(false); !errors.Is(err, errRefused) || slices.Contains(out, false) {
			t.Errorf("%v, with %v", err, out)
		}
	})
}

// removeAll deletes the keys that a test has put, and has compaction drop all that it may.
func (w *whole) removeAll(how way, n int) {
	w.t.Helper()
	if how == bySet {
		for _, k := range keysOf(0, n, 0) {
			check(w.t, w.remove(k, false))
		}
	} else {
		check(w.t, w.removeRange(prefix(0), prefix(n)))
	}
	check(w.t, errors.Join(w.Flush(), w.compact()))
	w.wait()
}

func TestMayContainHoldsForASnapshot(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		for _, how := range []way{bySet, byBatch} {
			w := openWhole(t, d, t.TempDir(), exact)
			w.put(byIngest, 0, 500)
			w.put(bySet, 500, 1000)
			snapshot := w.snapshot()
			w.removeAll(how, 1000)
			for i, k := range keysOf(0, 1000, 0) {
				_, found, err := snapshot.get(k)
				versions, seekErr := snapshot.versions(prefix(i))
				if check(t, errors.Join(err, seekErr)); !found || len(versions) != 1 || !w.MayContain(k) {
					t.Fatalf("%s: found %t, as %q, and MayContain is %t", k, found, versions, w.MayContain(k))
				}
			}
			w.mustLack(keysOf(0, 1000, 0))
			check(t, snapshot.Close())
		}
	})
}

// Answers for two keys are of two moments. Only a snapshot that is taken before both ties them to one view of the store.
func TestMayContainForSeveralKeysNeedsASnapshotFirst(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.put(bySet, 0, 1)
		w.wait()
		keys, snapshot := keysOf(0, 2, 0), w.snapshot()
		maybe := []bool{w.MayContain(keys[0]), w.MayContain(keys[1])}
		w.put(bySet, 1, 2) // the store always has one of the two
		check(t, w.remove(keys[0], false))

		later, inLater, inSnapshot := w.iterator(), 0, 0
		for i, k := range keys {
			if maybe[i] && later.SeekPrefixGE(k) {
				inLater++
			}
			if versions, err := snapshot.versions(prefix(i)); maybe[i] && err == nil {
				inSnapshot += len(versions)
			}
		}
		if inLater != 0 || inSnapshot != 1 {
			t.Errorf("a later iterator finds %d keys, and the snapshot %d", inLater, inSnapshot)
		}
		check(t, errors.Join(later.Close(), snapshot.Close()))
	})
}

// This is why the docs warn of these two.
func TestMayContainDoesNotHoldForWhatPinsTables(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.put(byIngest, 0, 100)
		old, snapshot := w.iterator(), w.fileOnly()
		check(t, snapshot.WaitForFileOnlySnapshot(context.Background(), 0))
		w.removeAll(byBatch, 100)
		w.put(bySet, 100, 200)
		fresh := w.iterator()
		for i, k := range keysOf(0, 300, 0) {
			_, inSnapshot, err := get(snapshot, k, w.notFound)
			if check(t, err); inSnapshot != (i < 100) || old.SeekPrefixGE(k) != (i < 100) {
				t.Fatalf("%s is wrong in the snapshot or the old iterator", k)
			}
			if maybe := w.MayContain(k); maybe != (100 <= i && i < 200) || maybe != fresh.SeekPrefixGE(k) {
				t.Fatalf("MayContain(%s) = %t", k, maybe)
			}
		}
		check(t, errors.Join(old.Close(), fresh.Close(), snapshot.Close()))
	})
}

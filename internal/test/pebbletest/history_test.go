package pebbletest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

const historyPrefixes = 3000

// A history is random work on a store with the filter, beside a map and two readers, which also change its mode.
type history struct {
	*whole
	rng   *rand.Rand
	setup wholeSetup
	step  int

	// The readers hold mu while they ask for a key of the model. A key enters the model
	// after the store, and leaves it before.
	mu      sync.RWMutex
	model   model
	readers sync.WaitGroup
	stop    atomic.Bool
	saved   uint64
}

func (h *history) randomKey() []byte { return key(h.rng.IntN(historyPrefixes), h.rng.IntN(2)) }

func (h *history) randomEntries(how way) (entries []entry) {
	lo, picked := h.rng.IntN(historyPrefixes), map[string]bool{}
	width := 1 + h.rng.IntN([]int{20, 300, historyPrefixes}[h.rng.IntN(3)])
	if how == byIngestAndExcise {
		width = 1 + h.rng.IntN(100)
	}
	for range 1 + h.rng.IntN(150) {
		picked[string(key((lo+h.rng.IntN(width))%historyPrefixes, h.rng.IntN(2)))] = true
	}
	for _, k := range slices.Sorted(maps.Keys(picked)) {
		entries = append(entries, entry{[]byte(k), fmt.Appendf(nil, "value %d;", h.step)})
	}
	return entries
}

func (h *history) forget(gone func(key string) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	maps.DeleteFunc(h.model, func(k, _ string) bool { return gone(k) })
}

func (h *history) forgetRange(from, to []byte) {
	h.forget(func(k string) bool { return string(from) <= k && k < string(to) })
}

func (h *history) learn(entries []entry, merged bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, e := range entries {
		if merged {
			h.model[string(e.key)] += string(e.value)
		} else {
			h.model[string(e.key)] = string(e.value)
		}
	}
}

func (h *history) startReaders() {
	h.stop.Store(false)
	for range 2 {
		db, rng := h.wholeDB, rand.New(rand.NewPCG(h.rng.Uint64(), 0))
		h.readers.Go(func() {
			for n := 0; !h.stop.Load(); n++ {
				k := key(rng.IntN(historyPrefixes), rng.IntN(2))
				h.mu.RLock()
				_, live := h.model[string(k)]
				maybe := []bool{db.MayContain(k)}
				if n%2 == 0 {
					db.MayContainBatch([][]byte{k}, maybe)
				}
				denied := live && !maybe[0]
				if h.mu.RUnlock(); denied {
					h.t.Errorf("%s is denied, with %+v", k, db.stats())
					return
				}
				if n%8 == 0 {
					_, _ = db.Has(k) // in Shadow a check, which races with the history's writes
				}
				if n%512 == 0 {
					_ = db.SetFilterMode([]filtered.Mode{filtered.On, filtered.On, filtered.Shadow}[rng.IntN(3)]) // it may be off
				}
				if n%64 == 0 {
					time.Sleep(100 * time.Microsecond) // leave the two processors to the store
				}
			}
		})
	}
}

func (h *history) stopReaders() {
	h.stop.Store(true)
	h.readers.Wait()
}

func (h *history) equalsModel(w *whole) {
	h.t.Helper()
	keys, has := make([][]byte, 2*historyPrefixes), make([]bool, 2*historyPrefixes)
	for i := range keys {
		keys[i] = key(i/2, i%2)
	}
	check(h.t, w.HasBatch(keys, has))
	for i, k := range keys {
		want, live := h.model[string(k)]
		if value, found, err := get(w, k, w.notFound); err != nil || found != live || has[i] != live || !bytes.Equal(value, []byte(want)) {
			h.t.Fatalf("step %d: Get(%s) = %q, %t, %v, and HasBatch gives %t; want %q, with %+v", h.step, k, value, found, err, has[i], want, w.stats())
		}
	}
	if stats := w.stats(); stats.Mismatches > 0 {
		h.t.Fatalf("step %d: a false mismatch: %+v", h.step, stats)
	}
	h.saved += w.stats().GetsSaved
}

func (h *history) randomRange() (from, to []byte) {
	i := h.rng.IntN(historyPrefixes)
	return prefix(i), prefix(i + 1 + h.rng.IntN(200))
}

func (h *history) mutate() {
	t := h.t
	switch n := h.rng.IntN(100); {
	case n < 55:
		how := way(h.rng.IntN(int(ways)))
		entries := h.randomEntries(how)
		if how == byIngestAndExcise {
			from, to := exciseSpan(entries)
			h.forget(func(k string) bool { // those that it brings anew stay throughout
				return string(from) <= k && k < string(to) && !slices.ContainsFunc(entries, func(e entry) bool { return string(e.key) == k })
			})
		}
		check(t, h.write(how, entries))
		h.learn(entries, how == byMerge)
	case n < 65:
		for range 40 {
			k := h.randomKey()
			h.mu.Lock()
			delete(h.model, string(k))
			h.mu.Unlock()
			check(t, h.remove(k, false))
		}
	case n < 73:
		from, to := h.randomRange()
		if h.forgetRange(from, to); n < 69 && h.excise != nil {
			check(t, h.excise(from, to))
		} else {
			check(t, h.removeRange(from, to))
		}
	case n < 80:
		check(t, h.Flush())
	case n < 84:
		check(t, h.compact())
	case n < 94:
		h.wait()
		h.equalsModel(h.whole)
	case n < 96:
		h.openCheckpoint()
	case n < 97:
		check(t, h.SetFilterMode(filtered.Off))
		entries := h.randomEntries(byBatch)
		check(t, h.write(byBatch, entries))
		h.learn(entries, false)
		h.equalsModel(h.whole)
		h.restart()
	default:
		h.restart()
	}
}

// openCheckpoint pairs a checkpoint with a copy of the filter's folder that is not atomic.
func (h *history) openCheckpoint() {
	if strings.Contains(h.t.Name(), "/v1/") { // which cannot open a checkpoint that was made while an ingest was queued
		check(h.t, h.Flush())
	}
	h.wait()
	dir := filepath.Join(h.t.TempDir(), "checkpoint")
	check(h.t, h.checkpoint(dir))
	_ = os.CopyFS(folderOf(dir), os.DirFS(folderOf(h.dir))) // files may vanish meanwhile
	w := openWhole(h.t, h.d, dir, h.setup)
	w.wait()
	h.equalsModel(w)
	w.close()
}

// restart may let a reader in between, or a writer that has no filter.
func (h *history) restart() {
	h.stopReaders()
	h.close()
	switch h.rng.IntN(3) {
	case 0:
		plain, err := h.d.open(h.dir, setup{bloomOnly, 10})
		check(h.t, err)
		entries := h.randomEntries(bySet)
		for i, e := range entries {
			if check(h.t, plain.set(e.key, e.value)); i == len(entries)/2 {
				check(h.t, plain.Flush())
			}
		}
		check(h.t, plain.Close())
		h.learn(entries, false)
	case 1:
		s := h.setup
		s.readOnly = true
		w := h.reopen(s)
		_ = w.waitErr(time.Minute) // there may be no filter yet
		h.equalsModel(w)
		w.close()
	}
	h.whole = h.reopen(h.setup)
	h.startReaders()
}

func TestHistoriesEqualModel(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		for seed := range uint64(testkit.Scale(2, 4, 200)) {
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
				h := &history{rng: rand.New(rand.NewPCG(seed, 0)), model: model{}, setup: wholeSetup{separated: seed%2 == 1}}
				h.whole = openWhole(t, d, t.TempDir(), h.setup)
				h.startReaders()
				defer h.stopReaders()
				for ; h.step < testkit.Scale(80, 150, 400); h.step++ {
					h.mutate()
				}
				h.wait()
				h.equalsModel(h.whole)
				if err := h.VerifyFilter(context.Background()); err != nil || h.saved == 0 {
					t.Errorf("%v, and %d Gets saved", err, h.saved)
				}
				h.stopReaders()
				h.equalsFresh(h.setup)
			})
		}
	})
}

// Each writer reads its own keys back at once, and then old ones, while flushes and
// compactions move them from generation to filter.
func TestConcurrentWritersReadTheirWrites(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), wholeSetup{})
		w.wait()
		var writers sync.WaitGroup
		for first := range 4 {
			writers.Go(func() {
				for i := first; i < testkit.Scale(8000, 40_000, 99_000); i += 4 {
					err := w.write([]way{bySet, byBatch}[i/4%2], numbered(i, i+1))
					if i%2000 == 0 {
						err = errors.Join(err, w.waitErr(time.Minute))
					}
					if err != nil || !w.MayContain(key(i, 0)) || !w.MayContain(key(rand.IntN(i/4+1)*4+first, 0)) {
						t.Errorf("after key %d: %v, %+v", i, err, w.stats())
						return
					}
				}
			})
		}
		writers.Wait()
		check(t, w.VerifyFilter(context.Background()))
	})
}

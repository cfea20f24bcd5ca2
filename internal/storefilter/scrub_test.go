package storefilter

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/simfs"
)

// The clock is synctest's, so these times are exact.
func TestOnePassFollowsADenialAndAnIdleStoreDoesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fsys, reads := simfs.New(), atomic.Int64{}
		fsys.Hook = func(c simfs.Call) error {
			if c.Op == "read" {
				reads.Add(1)
			}
			return nil
		}
		s := (&fakeStore{tables: map[uint64]fakeTable{1: {span: span{0, 100_000}}}, rate: 1e-9}).unstarted(t, fsys)
		s.Start(s)
		defer func() { check(t, s.Close(func() error { return nil })) }()
		segments := int64(s.status.served.Load().Len())
		readsIn := func(d time.Duration) int64 {
			before := reads.Load()
			time.Sleep(d)
			return reads.Load() - before
		}
		s.Lookup(key(0))
		if n := readsIn(time.Minute); n != 0 {
			t.Errorf("%d reads without a denial", n)
		}
		for _, deny := range []func(){func() { s.Lookup(key(-1)) }, func() { s.MayContainBatch([][]byte{key(-1)}, make([]bool, 1)) }} {
			before := reads.Load()
			deny()
			time.Sleep(passTime)
			if pass, later := reads.Load()-before, readsIn(time.Minute); pass != segments || later != 0 {
				t.Errorf("%d of %d segments were read in a pass, and %d later", pass, segments, later)
			}
		}
	})
}

func TestPassTakesTenSecondsOrOneForEach50MiB(t *testing.T) {
	for mib, want := range map[int]time.Duration{10: 10 * time.Second, 500: 10 * time.Second, 5000: 100 * time.Second} {
		segments := 16 * mib
		if got := time.Duration(segments/segmentsPerStep(segments, 64<<10)) * scrubStep; got != want {
			t.Errorf("a pass over %d MiB takes %v", mib, got)
		}
	}
}

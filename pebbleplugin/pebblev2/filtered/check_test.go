package filtered

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// ignoresCase breaks the rule that equal keys have equal bytes.
func ignoresCase() *pebble.Options {
	c := *pebble.DefaultComparer
	c.Name, c.Equal = "ignores case", bytes.EqualFold
	c.Compare = func(a, b []byte) int { return bytes.Compare(bytes.ToLower(a), bytes.ToLower(b)) }
	c.AbbreviatedKey = func([]byte) uint64 { return 0 }
	c.Separator = func(dst, a, _ []byte) []byte { return append(dst, a...) }
	c.Successor = func(dst, a []byte) []byte { return append(dst, a...) }
	return &pebble.Options{Comparer: &c}
}

// catch asks for keys that the filter wrongly denies, until it has noticed. It returns how many were lost before.
func (f *fixture) catch(has func(key []byte) (bool, error)) (lost int) {
	f.t.Helper()
	for i, before := 0, f.FilterStats().Mismatches; f.FilterStats().Mismatches == before; i++ {
		found, err := has(bytes.ToUpper(secret(i % stored)))
		if !found {
			lost++
		}
		if err != nil || lost > 100_000 || !found && f.FilterStats().Mismatches > before {
			f.t.Fatalf("%d lost, %v, with %+v", lost, err, f.FilterStats())
		}
	}
	return lost
}

func TestWrongDenialIsCaught(t *testing.T) {
	for _, m := range []Mode{On, Shadow} {
		f := newFixture(t, m, ignoresCase())
		before := f.FilterStats()
		lost := f.catch(f.Has)
		for deadline := time.Now().Add(time.Minute); !f.FilterStats().InUse && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond) // it must come back unasked, with no flush
		}
		if s := f.FilterStats(); !s.InUse || s.TimesAside != 1 || s.TimeAside <= before.TimeAside || s.TablesRead == 0 || s.LastFault == "" {
			t.Fatalf("after one mismatch: %+v", s)
		}
		f.wait()
		f.mustHaveLogged("stands aside (mismatch)", "back in use")

		lost += f.catch(func(key []byte) (bool, error) {
			found := []bool{false}
			err := f.HasBatch([][]byte{key}, found)
			return found[0], err
		})
		err := f.waitErr()
		if s := f.FilterStats(); err == nil || errors.Is(err, context.DeadlineExceeded) || s.InUse || s.Cause != "mismatch" || s.Mismatches != 2 || m == Shadow && lost > 0 {
			t.Fatalf("after two: %d lost, %v, %+v", lost, err, s)
		}
		f.mustHaveLogged("stands aside (mismatch)", "back in use", "until the store is opened again")
		f.close()
		openFixture(t, f.dir, m, ignoresCase()).wait()
	}
}

func TestOneFaultIsOneMismatch(t *testing.T) {
	f := newFixture(t, Shadow, &pebble.Options{})
	for i := stored; i < 2*stored; i++ {
		check(t, f.pebbleDB.Set(secret(i), nil, pebble.NoSync)) // around the filter
	}
	f.log.mu.Lock()
	f.log.inLine = func() { // which hangs if a line is written under a lock that these need
		f.put(0, 1)
		f.found(stored, stored+10)
		f.FilterStats()
	}
	f.log.mu.Unlock()
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() {
			if n := f.found(stored, 2*stored); n != stored {
				t.Errorf("%d keys are found", n)
			}
		})
	}
	readers.Wait()
	for deadline := time.Now().Add(time.Minute); f.FilterStats().Cause != "awaits_flush"; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the keys are in the memtable, and yet: %+v", f.FilterStats())
		}
	}
	f.wait()
	check(t, f.SetFilterMode(On))
	if f.found(0, 2*stored) != 2*stored || f.FilterStats().Mismatches != 1 {
		t.Errorf("%+v", f.FilterStats())
	}
}

func TestKeyThatChangesDuringACheckIsNoMismatch(t *testing.T) {
	f := newFixture(t, Shadow, &pebble.Options{})
	for i := stored; i < stored+20; i++ {
		key := secret(i)
		get := f.filter.BeginGet(key, nil, nil)
		f.put(i, i+1)
		if i%2 == 0 {
			f.filter.Found(key, get)
			continue
		}
		check(t, errors.Join(f.Delete(key, pebble.NoSync), f.Flush()))
		f.wait() // after which the filter denies the key again
		f.filter.Found(key, get)
	}
	if s := f.FilterStats(); s.Checked < 15 || s.Mismatches != 0 || s.TimesAside != 0 {
		t.Errorf("%+v", s)
	}
}

package storefilter

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
)

// The filter checks itself. To check a denial is to put the key to the store all the same. If the store has
// had the key all along, that is a mismatch.

var (
	errDenied      = errors.New("a key was denied that the store has")
	errDeniedTwice = fmt.Errorf("%w, for the second time, so it stays aside until the store is opened again; "+
		"see whether the Comparer holds keys equal whose bytes differ", errDenied)
)

// mismatches counts the faults that checks have found.
type mismatches struct {
	mu    sync.Mutex // held while one is counted and acted on
	count atomic.Uint64
}

// wronglyDenies reports whether the filter denies a key that the store has. The filter must know every key of an open
// snapshot, so writes and deletes that run beside this call cannot mislead it.
func (f *Filter) wronglyDenies(key []byte) (bool, error) {
	return f.db.SnapshotHas(key, func() bool { return f.Lookup(key) == No })
}

// suspect must be called when a check has found its key. Most often, the key was written after the denial.
func (f *Filter) suspect(key []byte) {
	if f.Lookup(key) != No { // which spares the snapshot, for which the store takes its mutex
		return
	}
	f.whileAlive(func() { // so that the folder is not closed as sound meanwhile
		before := f.mismatches.count.Load()
		if wrong, _ := f.wronglyDenies(key); wrong { // after an error, a later check will tell
			f.noteMismatch(before, !f.db.TablesHave(key))
		}
	})
	f.status.tryWriteLog()
}

// noteMismatch takes the count from before the check. Gets that meet one fault side by side thus count it once.
func (f *Filter) noteMismatch(before uint64, mayBeUnflushed bool) {
	if mayBeUnflushed {
		f.awaitFlush()
	}
	f.mismatches.mu.Lock()
	defer f.mismatches.mu.Unlock()
	if f.mismatches.count.Load() != before {
		return
	}
	why := errDenied
	if before > 0 {
		why = errDeniedTwice
		f.signals.condemned.Store(true)
	}
	f.doubt(why)
	f.mismatches.count.Add(1)
}

// doubt stands aside, and has the filter made anew from the tables.
func (f *Filter) doubt(why error) {
	f.status.doubt(why)
	f.signals.urgent.send()
}

// awaitFlush keeps the filter aside until the memtables are in tables. Making it anew does not bring back a key of theirs.
func (f *Filter) awaitFlush() {
	unseen := f.recent.BeginUnseen("it has denied a key, which may be in a memtable, and waits for a flush")
	unseen.End()
}

// Verify scans the store, and fails on a key that the filter denies. The filter then
// stands aside, and is made anew from the tables. That is no mismatch: it can be called any number of times.
func (f *Filter) Verify(ctx context.Context) error {
	if err := ctx.Err(); err != nil || f.Mode() == Off {
		return err
	}
	return f.db.Keys(nil, binding.Cancellable(ctx, func(key []byte) error {
		if f.Lookup(key) != No {
			return nil
		}
		if wrong, err := f.wronglyDenies(key); !wrong { // the scan may see a key that has since been deleted
			return err
		}
		f.awaitFlush()
		f.doubt(errDenied)
		f.status.tryWriteLog()
		return fmt.Errorf("the filter denies the key %q, which the store has", key)
	}))
}

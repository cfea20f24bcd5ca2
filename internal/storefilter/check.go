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
	before := f.mismatches.count.Load()
	if wrong, _ := f.wronglyDenies(key); !wrong { // after an error, a later check will tell
		return
	}
	inTables := f.db.TablesHave(key)

	f.mismatches.mu.Lock()
	if f.mismatches.count.Load() == before { // Gets that meet one fault side by side count it once
		why := errDenied
		if before > 0 {
			why = errDeniedTwice
			f.signals.condemned.Store(true)
		}
		f.doubt(why, !inTables)
		f.mismatches.count.Add(1)
	}
	f.mismatches.mu.Unlock()
	f.status.tryWriteLog()
}

// doubt stands aside, and has the filter made anew from the tables. That does not help for a key which may be
// in a memtable, so the filter then waits for a flush too.
func (f *Filter) doubt(why error, mayBeUnflushed bool) {
	if mayBeUnflushed {
		unseen := f.recent.BeginUnseen("it has denied a key, which may be in a memtable, and waits for a flush")
		defer unseen.End()
	}
	f.status.doubt(why)
	f.signals.urgent.send()
}

// Verify scans the store, and fails on a key that the filter denies. The filter then
// stands aside, and is made anew from the tables.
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
		f.doubt(errDenied, true)
		f.status.tryWriteLog()
		return fmt.Errorf("the filter denies the key %q, which the store has", key)
	}))
}

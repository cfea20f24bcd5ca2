// Package filtered puts one filter in front of a whole Pebble store, so that a Get of an absent key
// does not reach the LSM. There are two such packages, with the same API: pebbleplugin/filtered is for
// Pebble v1, and pebbleplugin/pebblev2/filtered for Pebble v2.
//
// To adopt it, write filtered for pebble in four names: [Open], [DB], [Batch] and
// [Writer]. DB and Batch are each a pebble.Reader.
//
// The filter lies in a folder of its own, and follows the store's tables in the
// background. Until it has caught up, and whenever it is in doubt, it stands aside and
// every Get goes to Pebble. None of its faults fails a read or a write. Plain Pebble can
// open the store at any time, and write to it.
//
// Keys that the store's Comparer holds equal must have prefixes of equal bytes. Pebble
// demands that too, but runs with a comparer that ignores case. This package would then
// deny keys. The file docs/pebble.md has the costs and the limits, and docs/operating.md
// says how to try the filter without risk, watch it, and switch it off.
package filtered

import (
	"context"

	"github.com/cockroachdb/pebble/v2"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// Config holds for one open. Its zero value is the defaults.
type Config struct {
	// FalsePositiveRate bounds the share of absent keys that go to Pebble all the same.
	// 0 means 0.003. After a change, the filter is built again from its rosters.
	FalsePositiveRate float64
	// Dir is the folder for the filter's files, on the real file system, and serves one
	// store at a time. The default is "graveyard" in the store's folder. But if the store
	// is on any other vfs.FS, the default is to keep them in memory, and to build the
	// filter at each Open.
	Dir string
	// Mode is the mode in which the store begins. The default is On. See [DB.SetFilterMode].
	Mode Mode
}

// pebbleDB keeps the field that embeds it unexported. A write that went around the
// filter would be denied later.
type pebbleDB = pebble.DB

// A DB is a Pebble store with a filter. It has every method of *pebble.DB.
type DB struct {
	*pebbleDB
	filter *storefilter.Filter
}

var _ pebble.Reader = (*DB)(nil)

// Open is pebble.Open. It does not wait for the filter, except briefly where the store has
// no more than 1 MiB of tables.
//
// It keeps the listeners, collectors and filter policies of o, and does not change o. There is
// one exception. If o.FS is a wrapper, a listener without DiskSlow gets one that does nothing,
// as from pebble.Open, since a health check within that wrapper may call it.
func Open(dir string, o *pebble.Options) (*DB, error) { return OpenWith(dir, o, Config{}) }

// OpenWith is Open with a Config.
func OpenWith(dir string, o *pebble.Options, c Config) (*DB, error) {
	effective := withDefaults(o)
	filter, err := storefilter.New(storefilter.Options{
		StoreDir:          dir,
		StoreLock:         lockName,
		OnDisk:            onDisk(effective.FS),
		ReadOnly:          effective.ReadOnly,
		MemTableBytes:     effective.MemTableSize,
		Split:             effective.Comparer.Split,
		Files:             files{dir, effective},
		Obstacle:          unknownMethod(),
		FalsePositiveRate: c.FalsePositiveRate,
		Dir:               c.Dir,
		Mode:              c.Mode,
		Log:               logTo(effective),
	})
	if err != nil {
		return nil, err
	}
	if c.Mode != Off {
		o = withHooks(o, filter)
	}
	db, err := pebble.Open(dir, o)
	if err != nil {
		filter.Abandon()
		return nil, err
	}
	filter.Start(store{db, effective})
	return &DB{db, filter}, nil
}

// Close is pebble.DB.Close. It does not wait for the filter to catch up: the next Open
// goes on from where that got to.
func (d *DB) Close() error { return d.filter.Close(d.pebbleDB.Close) }

// WaitForFilter returns once the filter is in use, and reflects every flush and
// compaction so far. To that end it may flush the memtable, in this goroutine, as Flush
// would. Nothing else of the filter's ever flushes.
//
// It waits through a fault, such as a full disk, until ctx is done. It fails at once
// where waiting cannot help: the store is closed, has a remote table, or is read-only
// and has no usable filter, or the filter is off or has had two mismatches.
func (d *DB) WaitForFilter(ctx context.Context) error { return d.filter.Wait(ctx) }

// VerifyFilter scans the store, and fails on a key that the filter denies. The filter
// then stands aside until it is built anew, and the memtable is flushed. As a filter that
// stands aside denies nothing, call WaitForFilter first. Like an iterator, it must end before Close.
func (d *DB) VerifyFilter(ctx context.Context) error { return d.filter.Verify(ctx) }

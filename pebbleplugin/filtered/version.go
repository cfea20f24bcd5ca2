package filtered

import (
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/objstorage"
	"github.com/cockroachdb/pebble/sstable"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// This file has all that is particular to Pebble v1. Every other file of the package is the same in both adapters,
// apart from its imports, and a test in internal/test/moduletest keeps it so.

// The methods of DB whose signatures differ.

// NewBatch is pebble.DB.NewBatch.
func (d *DB) NewBatch() *Batch { return &Batch{d.pebbleDB.NewBatch(), d, nil} }

// NewBatchWithSize is pebble.DB.NewBatchWithSize.
func (d *DB) NewBatchWithSize(size int) *Batch {
	return &Batch{d.pebbleDB.NewBatchWithSize(size), d, nil}
}

// Compact is pebble.DB.Compact.
func (d *DB) Compact(start, end []byte, parallelize bool) error {
	d.filter.ExpectFlush()
	return d.pebbleDB.Compact(start, end, parallelize)
}

// Ingest is pebble.DB.Ingest. It first reads the files' keys. If there are more than
// about four million, the filter stands aside instead, until it has read the new tables.
func (d *DB) Ingest(paths []string) error {
	in := d.filter.Ingest(context.Background(), paths, false)
	defer in.End()
	return d.pebbleDB.Ingest(paths)
}

// IngestWithStats is pebble.DB.IngestWithStats. See Ingest.
func (d *DB) IngestWithStats(paths []string) (pebble.IngestOperationStats, error) {
	in := d.filter.Ingest(context.Background(), paths, false)
	defer in.End()
	return d.pebbleDB.IngestWithStats(paths)
}

// IngestExternalFiles is pebble.DB.IngestExternalFiles. The filter stands aside for as
// long as the store has a remote table.
func (d *DB) IngestExternalFiles(external []pebble.ExternalFile) (pebble.IngestOperationStats, error) {
	in := d.filter.Ingest(context.Background(), nil, len(external) > 0)
	defer in.End()
	return d.pebbleDB.IngestExternalFiles(external)
}

// IngestAndExcise is pebble.DB.IngestAndExcise. See Ingest.
func (d *DB) IngestAndExcise(paths []string, shared []pebble.SharedSSTMeta, span pebble.KeyRange) (pebble.IngestOperationStats, error) {
	in := d.filter.Ingest(context.Background(), paths, len(shared) > 0)
	defer in.End()
	return d.pebbleDB.IngestAndExcise(paths, shared, span)
}

// ownMethods are the methods of *pebble.DB that only this version has. There are none.
const ownMethods = ""

// Batches.

type batchReader = pebble.BatchReader

// NewIterWithContext is pebble.Batch.NewIterWithContext.
func (b *Batch) NewIterWithContext(ctx context.Context, o *pebble.IterOptions) *pebble.Iterator {
	return b.inner().NewIterWithContext(ctx, o)
}

// Reader is pebble.Batch.Reader.
func (b *Batch) Reader() pebble.BatchReader { return b.inner().Reader() }

// SeqNum is pebble.Batch.SeqNum.
func (b *Batch) SeqNum() uint64 { return b.inner().SeqNum() }

// Options.

// clone is Options.Clone, but shares nothing that we or Pebble would change.
func clone(o *pebble.Options) *pebble.Options {
	o = o.Clone()
	listener := pebble.EventListener{}
	if o.EventListener != nil {
		listener = *o.EventListener
	}
	o.EventListener, o.Filters, o.Levels = &listener, maps.Clone(o.Filters), slices.Clone(o.Levels)
	return o
}

// withDefaults returns the options as Pebble will take them, but for the health check.
func withDefaults(o *pebble.Options) *pebble.Options {
	if o = clone(o); o.FS == nil {
		o.FS = vfs.Default
	}
	o.Cache = nil // see files.Open
	return o.EnsureDefaults()
}

func checksHealth(fs vfs.FS) bool {
	model, closer := vfs.WithDiskHealthChecks(vfs.Default, time.Minute, nil)
	_ = closer.Close() // it was never used
	return reflect.TypeOf(fs) == reflect.TypeOf(model)
}

// onDisk reports whether fs is the real file system. Any other wrapper may encrypt it.
func onDisk(fs vfs.FS) bool {
	if checksHealth(fs) {
		// In this version, the check has no method that tells what it wraps.
		inner := reflect.ValueOf(fs).Elem().FieldByName("fs")
		return inner.Kind() == reflect.Interface && !inner.IsNil() && inner.Elem().Type() == reflect.TypeOf(vfs.Default)
	}
	return fs == vfs.Default
}

// The collector.

func addCollector(o *pebble.Options, f *storefilter.Filter) {
	o.TablePropertyCollectors = append(slices.Clone(o.TablePropertyCollectors), func() pebble.TablePropertyCollector { return collector{f.NewCollector()} })
}

type collector struct{ roster *storefilter.Collector }

func (collector) Name() string { return storefilter.PropertyName }

// Add is given range deletions too.
func (c collector) Add(key pebble.InternalKey, _ []byte) error {
	if givesValue(key.Kind()) {
		c.roster.Add(key.UserKey)
	}
	return nil
}

// Finish puts a byte first, as Pebble does for a block property, which this is in v2.
func (c collector) Finish(properties map[string]string) error {
	if property := c.roster.Finish(); property != nil {
		properties[storefilter.PropertyName] = "\xff" + string(property)
	}
	return nil
}

// Table files.

// newReader closes the file if it fails.
func newReader(file objstorage.Readable, o sstable.ReaderOptions) (*sstable.Reader, error) {
	return sstable.NewReader(file, o)
}

func (f tableFile) Values() (uint64, error) {
	p := &f.reader.Properties
	return p.NumEntries - min(p.NumDeletions, p.NumEntries), nil
}

func (f tableFile) Property() []byte { return ourProperty(f.reader.Properties.UserProperties) }

// ourProperty drops the first byte; see collector.Finish.
func ourProperty(all map[string]string) []byte {
	property := all[storefilter.PropertyName]
	return []byte(property[min(len(property), 1):])
}

func (f tableFile) Keys(t storefilter.Table, fn func(key []byte) error) error {
	it, err := f.reader.NewIter(nil, nil)
	if err != nil {
		return err
	}
	key, _ := it.First()
	if t.Virtual {
		key, _ = it.SeekGE(t.Lower.Key, 0)
	}
	for ; key != nil && err == nil && !t.EndsBefore(key.UserKey, f.reader.Compare); key, _ = it.Next() {
		if givesValue(key.Kind()) {
			err = fn(key.UserKey)
		}
	}
	return errors.Join(err, it.Error(), it.Close())
}

// Listing and scanning the store.

func (s store) TableBytes() uint64 { return uint64(s.db.Metrics().Total().Size) }

func (s store) Tables() ([]storefilter.Table, error) { return s.list() }

func skipTables(o *pebble.IterOptions, skip func(property []byte) bool) {
	o.TableFilter = func(properties map[string]string) bool { return !skip(ourProperty(properties)) }
}

func sequences(info *pebble.SSTableInfo) [2]uint64 {
	return [2]uint64{info.SmallestSeqNum, info.LargestSeqNum}
}

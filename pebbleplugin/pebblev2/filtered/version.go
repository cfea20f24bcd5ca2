package filtered

import (
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/batchrepr"
	"github.com/cockroachdb/pebble/v2/objstorage"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// This file has all that is particular to Pebble v2. Every other file of the package is the same in both adapters,
// apart from its imports, and a test in internal/test/moduletest keeps it so.

// The methods of DB whose signatures differ.

// NewBatch is pebble.DB.NewBatch.
func (d *DB) NewBatch(opts ...pebble.BatchOption) *Batch {
	return &Batch{d.pebbleDB.NewBatch(opts...), d, nil}
}

// NewBatchWithSize is pebble.DB.NewBatchWithSize.
func (d *DB) NewBatchWithSize(size int, opts ...pebble.BatchOption) *Batch {
	return &Batch{d.pebbleDB.NewBatchWithSize(size, opts...), d, nil}
}

// Compact is pebble.DB.Compact.
func (d *DB) Compact(ctx context.Context, start, end []byte, parallelize bool) error {
	d.filter.ExpectFlush()
	return d.pebbleDB.Compact(ctx, start, end, parallelize)
}

// Ingest is pebble.DB.Ingest. It first reads the files' keys. If there are more than
// about four million, the filter stands aside instead, until it has read the new tables.
func (d *DB) Ingest(ctx context.Context, paths []string) error {
	in := d.filter.Ingest(ctx, paths, false)
	defer in.End()
	return d.pebbleDB.Ingest(ctx, paths)
}

// IngestWithStats is pebble.DB.IngestWithStats. See Ingest.
func (d *DB) IngestWithStats(ctx context.Context, paths []string) (pebble.IngestOperationStats, error) {
	in := d.filter.Ingest(ctx, paths, false)
	defer in.End()
	return d.pebbleDB.IngestWithStats(ctx, paths)
}

// IngestExternalFiles is pebble.DB.IngestExternalFiles. The filter stands aside for as
// long as the store has a remote table.
func (d *DB) IngestExternalFiles(ctx context.Context, external []pebble.ExternalFile) (pebble.IngestOperationStats, error) {
	in := d.filter.Ingest(ctx, nil, len(external) > 0)
	defer in.End()
	return d.pebbleDB.IngestExternalFiles(ctx, external)
}

// IngestAndExcise is pebble.DB.IngestAndExcise. See Ingest.
func (d *DB) IngestAndExcise(ctx context.Context, paths []string, shared []pebble.SharedSSTMeta, external []pebble.ExternalFile, span pebble.KeyRange) (pebble.IngestOperationStats, error) {
	in := d.filter.Ingest(ctx, paths, len(shared)+len(external) > 0)
	defer in.End()
	return d.pebbleDB.IngestAndExcise(ctx, paths, shared, external, span)
}

// Excise is pebble.DB.Excise.
func (d *DB) Excise(ctx context.Context, span pebble.KeyRange) error {
	defer d.filter.TablesChanged() // no event tells of it
	return d.pebbleDB.Excise(ctx, span)
}

// ownMethods are the methods of *pebble.DB that only this version has. Excise is wrapped, and the others are harmless.
const ownMethods = "Excise DebugCurrentVersion DebugString GetAllowedWithoutPermission GetWaitingCompaction LSMViewURL Schedule TableFormat"

// Batches.

type batchReader = batchrepr.Reader

// NewIterWithContext is pebble.Batch.NewIterWithContext.
func (b *Batch) NewIterWithContext(ctx context.Context, o *pebble.IterOptions) (*pebble.Iterator, error) {
	return b.inner().NewIterWithContext(ctx, o)
}

// Reader is pebble.Batch.Reader.
func (b *Batch) Reader() batchrepr.Reader { return b.inner().Reader() }

// SeqNum is pebble.Batch.SeqNum.
func (b *Batch) SeqNum() pebble.SeqNum { return b.inner().SeqNum() }

// NewBatchOnlyIter is pebble.Batch.NewBatchOnlyIter.
func (b *Batch) NewBatchOnlyIter(ctx context.Context, o *pebble.IterOptions) (*pebble.Iterator, error) {
	return b.inner().NewBatchOnlyIter(ctx, o)
}

// Ref is pebble.Batch.Ref.
func (b *Batch) Ref() { b.inner().Ref() }

// Unref is pebble.Batch.Unref.
func (b *Batch) Unref() { b.inner().Unref() }

// Options.

// clone is Options.Clone, but shares nothing that we or Pebble would change.
func clone(o *pebble.Options) *pebble.Options {
	o = o.Clone()
	listener := pebble.EventListener{}
	if o.EventListener != nil {
		listener = *o.EventListener
	}
	o.EventListener, o.Filters, o.KeySchemas = &listener, maps.Clone(o.Filters), maps.Clone(o.KeySchemas)
	return o
}

// withDefaults returns the options as Pebble will take them, but for the health check.
func withDefaults(o *pebble.Options) *pebble.Options {
	if o = clone(o); o.FS == nil {
		o.FS = vfs.Default
	}
	o.EnsureDefaults()
	return o
}

func checksHealth(fs vfs.FS) bool {
	model, closer := vfs.WithDiskHealthChecks(vfs.Default, time.Minute, nil, nil)
	_ = closer.Close() // it was never used
	return reflect.TypeOf(fs) == reflect.TypeOf(model)
}

// onDisk reports whether fs is the real file system. Any other wrapper may encrypt it.
func onDisk(fs vfs.FS) bool {
	if checksHealth(fs) {
		fs = fs.Unwrap()
	}
	return fs == vfs.Default
}

// The collector.

func addCollector(o *pebble.Options, f *storefilter.Filter) {
	o.BlockPropertyCollectors = append(slices.Clone(o.BlockPropertyCollectors), func() pebble.BlockPropertyCollector { return collector{f.NewCollector()} })
}

// A collector has a property for the whole table, and none for its blocks.
type collector struct{ *storefilter.Collector }

func (collector) Name() string { return storefilter.PropertyName }

func (c collector) AddPointKey(key pebble.InternalKey, _ []byte) error {
	if givesValue(key.Kind()) {
		c.Add(key.UserKey)
	}
	return nil
}

func (c collector) FinishTable(buf []byte) ([]byte, error) { return append(buf, c.Finish()...), nil }

func (collector) AddRangeKeys(sstable.Span) error { return nil }
func (collector) AddCollectedWithSuffixReplacement(_, _, _ []byte) error {
	return errors.ErrUnsupported
}
func (collector) SupportsSuffixReplacement() bool             { return false }
func (collector) FinishDataBlock(buf []byte) ([]byte, error)  { return buf, nil }
func (collector) AddPrevDataBlockToIndexBlock()               {}
func (collector) FinishIndexBlock(buf []byte) ([]byte, error) { return buf, nil }

// Table files.

// newReader closes the file if it fails.
func newReader(file objstorage.Readable, o sstable.ReaderOptions) (*sstable.Reader, error) {
	reader, err := sstable.NewReader(context.Background(), file, o)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return reader, nil
}

func (f tableFile) Values() (uint64, error) {
	p, err := f.reader.ReadPropertiesBlock(context.Background(), nil)
	return p.NumEntries - min(p.NumDeletions, p.NumEntries), err
}

// Property drops the first byte, in which Pebble numbers its collectors.
func (f tableFile) Property() []byte {
	property := f.reader.UserProperties[storefilter.PropertyName]
	return []byte(property[min(len(property), 1):])
}

func (f tableFile) Keys(t storefilter.Table, fn func(key []byte) error) error {
	it, err := f.reader.NewIter(sstable.NoTransforms, nil, nil, sstable.DebugHandlesBlobContext) // which fetches no value
	if err != nil {
		return err
	}
	entry := it.First()
	if t.Virtual {
		entry = it.SeekGE(t.Lower.Key, 0)
	}
	for ; entry != nil && err == nil && !t.EndsBefore(entry.K.UserKey, f.reader.Comparer.Compare); entry = it.Next() {
		if givesValue(entry.Kind()) {
			err = fn(entry.K.UserKey)
		}
	}
	return errors.Join(err, it.Error(), it.Close())
}

// Listing and scanning the store.

func (s store) TableBytes() uint64 { return uint64(s.db.Metrics().Total().TablesSize) }

func (s store) Tables() ([]storefilter.Table, error) {
	rewritten := map[uint64]bool{}
	for {
		tables, err := s.list()
		if err != nil || markRewritten(tables, rewritten) {
			return tables, err
		}
		if err := s.findRewritten(rewritten); err != nil || markRewritten(tables, rewritten) {
			return tables, err
		}
	}
}

// markRewritten marks the tables whose keys are not those in their files. Only a virtual one can be so. It
// reports false if there is a virtual table whose file is not in the map.
func markRewritten(tables []storefilter.Table, rewritten map[uint64]bool) (complete bool) {
	for i := range tables {
		t := &tables[i]
		if !t.Virtual || t.Obstacle != "" {
			continue
		}
		is, known := rewritten[t.FileNumber]
		if !known {
			return false
		}
		if is {
			t.Obstacle = "has a synthetic prefix or suffix"
		}
	}
	return true
}

// findRewritten notes of each file that has virtual tables whether their keys are rewritten. Only the current
// version tells, which may have moved on from a listing. But all the tables of a local file are parts of one first
// table, and share its prefix and suffix. So the answer holds for those of the listing too.
func (s store) findRewritten(rewritten map[uint64]bool) error {
	// Pebble takes a version apart once no one uses it, so hold it with an iterator.
	version := s.db.DebugCurrentVersion()
	pin, err := s.db.NewIter(nil)
	if err != nil {
		return err
	}
	if version == s.db.DebugCurrentVersion() {
		for level := range version.Levels {
			for meta := range version.Levels[level].All() {
				if file := uint64(meta.TableBacking.DiskFileNum); meta.Virtual {
					rewritten[file] = rewritten[file] || !meta.SyntheticPrefixAndSuffix.IsUnset()
				}
			}
		}
	}
	return pin.Close()
}

func skipTables(o *pebble.IterOptions, skip func(property []byte) bool) {
	o.PointKeyFilters = []pebble.BlockPropertyFilter{skipper(skip)}
}

// A skipper keeps an iterator out of some tables.
type skipper func(property []byte) bool

func (skipper) Name() string                                        { return storefilter.PropertyName }
func (s skipper) Intersects(property []byte) (bool, error)          { return !s(property), nil }
func (skipper) SyntheticSuffixIntersects(_, _ []byte) (bool, error) { return true, nil }

func sequences(info *pebble.SSTableInfo) [2]uint64 {
	return [2]uint64{uint64(info.SmallestSeqNum), uint64(info.LargestSeqNum)}
}

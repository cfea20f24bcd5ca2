package pebbletest

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

func (v2) wholeOptions(s wholeSetup) *pebble.Options {
	o := &pebble.Options{
		Logger: quiet{}, FormatMajorVersion: pebble.FormatNewest, MemTableSize: smallMemTable, MemTableStopWritesThreshold: 4,
		ReadOnly: s.readOnly, DisableAutomaticCompactions: s.still, L0StopWritesThreshold: cmp.Or(s.stopAt, 1000),
	}
	o.TargetFileSizes[0] = 16 << 10
	comparer := *pebble.DefaultComparer
	if comparer.Name = "versioned"; !s.wholeKey {
		comparer.Split = split
	}
	o.Comparer = &comparer
	if s.separated {
		o.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
			return pebble.ValueSeparationPolicy{Enabled: true, MinimumSize: 3, MaxBlobReferenceDepth: 5, TargetGarbageRatio: 1}
		}
	}
	if s.writingTable != nil {
		o.Levels[0].FilterPolicy = v2Watcher{v2Policy, s.writingTable}
	}
	switch s.disk {
	case checkedDisk:
		o.WithFSDefaults()
	case wrappedDisk:
		o.FS = vfs.OnDiskFull(vfs.Default, func() {})
		o.WithFSDefaults()
	case memoryDisk:
		o.FS = vfs.NewMem()
	}
	return o
}

type v2Watcher struct {
	pebble.FilterPolicy
	writing func()
}

func (w v2Watcher) NewWriter(t pebble.FilterType) pebble.FilterWriter {
	w.writing()
	return w.FilterPolicy.NewWriter(t)
}

func (d v2) openWhole(dir string, s wholeSetup) (*wholeDB, error) {
	o := d.wholeOptions(s)
	db, err := filtered.OpenWith(dir, o, s.Config)
	if err != nil {
		return nil, err
	}
	return d.wrap(db, dir, o), nil
}

func (v2) wrap(db *filtered.DB, dir string, o *pebble.Options) *wholeDB {
	ctx := context.Background()
	o = o.Clone()
	o.EnsureDefaults()
	w := writers[*filtered.Batch, pebble.WriteOptions]{
		db: db, sync: pebble.Sync, plain: func() *filtered.Batch { return db.NewBatch() }, indexed: db.NewIndexedBatch,
		zero: func() *filtered.Batch { return new(filtered.Batch) },
		deferred: func(b *filtered.Batch, e entry) error {
			op := b.SetDeferred(len(e.key), len(e.value))
			copy(op.Key, e.key)
			copy(op.Value, e.value)
			return op.Finish()
		},
		internalKeys: func(b *filtered.Batch, e entry) error {
			key := pebble.MakeInternalKey(e.key, 0, pebble.InternalKeyKindSet)
			return b.AddInternalKey(&key, e.value, nil)
		},
		ingest: func(how way, entries []entry) error {
			paths := []string{fmt.Sprintf("%s/ingest-%x", dir, rand.Uint64())}
			f, err := o.FS.Create(paths[0], vfs.WriteCategoryUnspecified)
			if err != nil {
				return err
			}
			format := o.MakeWriterOptions(0, db.TableFormat())
			format.FilterPolicy = nil
			if err := writeEntries(sstable.NewWriter(objstorageprovider.NewFileWritable(f), format), entries); err != nil {
				return err
			}
			switch from, to := exciseSpan(entries); how {
			case byIngestWithStats:
				_, err = db.IngestWithStats(ctx, paths)
			case byIngestAndExcise:
				_, err = db.IngestAndExcise(ctx, paths, nil, nil, pebble.KeyRange{Start: from, End: to})
			default:
				err = db.Ingest(ctx, paths)
			}
			return err
		},
	}
	return &wholeDB{
		commonDB: db, notFound: pebble.ErrNotFound, stats: db.FilterStats,
		write: func(how way, entries []entry) error { return write(w, how, entries) },
		remove: func(key []byte, single bool) error {
			if single {
				return db.SingleDelete(key, pebble.NoSync)
			}
			return db.Delete(key, pebble.NoSync)
		},
		removeRange: func(from, to []byte) error { return db.DeleteRange(from, to, pebble.NoSync) },
		excise:      func(from, to []byte) error { return db.Excise(ctx, pebble.KeyRange{Start: from, End: to}) },
		compact:     func() error { return db.Compact(ctx, []byte("!"), []byte("z"), false) },
		checkpoint:  func(dir string) error { return db.Checkpoint(dir, pebble.WithFlushedWAL()) },
		snapshot:    func() reader { return v2Reader{db.NewSnapshot()} },
	}
}

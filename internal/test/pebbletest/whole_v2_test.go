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
		Logger: quiet{}, FormatMajorVersion: pebble.FormatNewest, MemTableSize: cmp.Or(s.memTable, smallMemTable), MemTableStopWritesThreshold: 4,
		ReadOnly: s.readOnly, DisableAutomaticCompactions: s.still, L0StopWritesThreshold: cmp.Or(s.stopAt, 1000), DisableWAL: s.noWAL,
	}
	o.TargetFileSizes[0] = cmp.Or(s.tableBytes, 16<<10)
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
	if s.flushes != nil {
		o.EventListener = &pebble.EventListener{FlushBegin: func(pebble.FlushInfo) { s.flushes.Add(1) }}
	}
	if s.hooks != nil {
		o.FS = v2Hooked{vfs.Default, s.hooks}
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
	if s.plain {
		db, err := pebble.Open(dir, o)
		if err != nil {
			return nil, err
		}
		return wrapV2[pebble.Batch](v2Plain{DB: db}, dir, o), nil
	}
	db, err := filtered.OpenWith(dir, o, s.Config)
	if err != nil {
		return nil, err
	}
	return d.wrap(db, dir, o), nil
}

func (v2) wrap(db *filtered.DB, dir string, o *pebble.Options) *wholeDB {
	return wrapV2[filtered.Batch](db, dir, o)
}

func wrapV2[T any, B v2Batch[T, B]](db v2Store[B], dir string, o *pebble.Options) *wholeDB {
	ctx := context.Background()
	o = o.Clone()
	o.EnsureDefaults()
	w := writers[B, pebble.WriteOptions]{
		db: db, sync: pebble.Sync, plain: func() B { return db.NewBatch() }, indexed: db.NewIndexedBatch,
		zero: func() B { return new(T) },
		deferred: func(b B, e entry) error {
			op := b.SetDeferred(len(e.key), len(e.value))
			copy(op.Key, e.key)
			copy(op.Value, e.value)
			return op.Finish()
		},
		internalKeys: func(b B, e entry) error {
			key := pebble.MakeInternalKey(e.key, 0, pebble.InternalKeyKindSet)
			return b.AddInternalKey(&key, e.value, nil)
		},
		ingest: func(how way, entries []entry) error {
			paths := []string{fmt.Sprintf("%s/%x.ingest", dir, rand.Uint64())}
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
		logAndClear: func(entries []entry) error { return logAndClear(w, entries) },
		shape: func() (int, bool) {
			m := db.Metrics()
			return int(m.Levels[0].Sublevels), m.Flush.NumInProgress > 0
		},
		indexed: func() indexedBatch {
			return newIndexedBatch(w, func(b B, n int) ([]byte, func() error) {
				op := *b.SetDeferred(n, 0)
				return op.Key, op.Finish
			})
		},
		iterator: func() seeker {
			it, _ := db.NewIter(nil) // it cannot fail
			return it
		},
		fileOnly: func() fileOnlySnapshot {
			return db.NewEventuallyFileOnlySnapshot([]pebble.KeyRange{{Start: []byte("!"), End: []byte("z")}})
		},
		snapshot: func() reader { return v2Reader{db.NewSnapshot()} },
	}
}

package pebbletest

import (
	"cmp"
	"fmt"
	"math/rand/v2"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/sstable"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/graveyard-filter/graveyard/pebbleplugin/filtered"
	filtered2 "github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

func (v1) wholeOptions(s wholeSetup) *pebble.Options {
	o := &pebble.Options{
		Logger: quiet{}, FormatMajorVersion: pebble.FormatNewest, MemTableSize: cmp.Or(s.memTable, smallMemTable), MemTableStopWritesThreshold: 4,
		ReadOnly: s.readOnly, DisableAutomaticCompactions: s.still, L0StopWritesThreshold: cmp.Or(s.stopAt, 1000), DisableWAL: s.noWAL,
	}
	o.Levels = []pebble.LevelOptions{{TargetFileSize: cmp.Or(s.tableBytes, 16<<10)}}
	comparer := *pebble.DefaultComparer
	if comparer.Name = "versioned"; !s.wholeKey {
		comparer.Split = split
	}
	o.Comparer = &comparer
	o.Experimental.EnableValueBlocks = func() bool { return s.separated }
	if s.writingTable != nil {
		o.Levels[0].FilterPolicy = v1Watcher{v1Policy, s.writingTable}
	}
	if s.flushes != nil {
		o.EventListener = &pebble.EventListener{FlushBegin: func(pebble.FlushInfo) { s.flushes.Add(1) }}
	}
	if s.hooks != nil {
		o.FS = v1Hooked{vfs.Default, s.hooks}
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

type v1Watcher struct {
	pebble.FilterPolicy
	writing func()
}

func (w v1Watcher) NewWriter(t pebble.FilterType) pebble.FilterWriter {
	w.writing()
	return w.FilterPolicy.NewWriter(t)
}

func (d v1) openWhole(dir string, s wholeSetup) (*wholeDB, error) {
	o := d.wholeOptions(s)
	if s.plain {
		db, err := pebble.Open(dir, o)
		if err != nil {
			return nil, err
		}
		return wrapV1[pebble.Batch](v1Plain{DB: db}, dir, o), nil
	}
	db, err := filtered.OpenWith(dir, o, filtered.Config(s.Config))
	if err != nil {
		return nil, err
	}
	return d.wrap(db, dir, o), nil
}

func (v1) wrap(db *filtered.DB, dir string, o *pebble.Options) *wholeDB {
	return wrapV1[filtered.Batch](db, dir, o)
}

func wrapV1[T any, B v1Batch[T, B]](db v1Store[B], dir string, o *pebble.Options) *wholeDB {
	o = o.Clone()
	o.EnsureDefaults()
	w := writers[B, pebble.WriteOptions]{
		db: db, sync: pebble.Sync, plain: db.NewBatch, indexed: db.NewIndexedBatch,
		zero: func() B { return new(T) },
		deferred: func(b B, e entry) error {
			op := b.SetDeferred(len(e.key), len(e.value))
			copy(op.Key, e.key)
			copy(op.Value, e.value)
			return op.Finish()
		},
		internalKeys: func(b B, e entry) error {
			key := pebble.InternalKey{UserKey: e.key, Trailer: uint64(pebble.InternalKeyKindSet)}
			return b.AddInternalKey(&key, e.value, nil)
		},
		ingest: func(how way, entries []entry) error {
			paths := []string{fmt.Sprintf("%s/%x.ingest", dir, rand.Uint64())}
			f, err := o.FS.Create(paths[0])
			if err != nil {
				return err
			}
			format := o.MakeWriterOptions(0, db.FormatMajorVersion().MaxTableFormat())
			format.FilterPolicy = nil
			if err := writeEntries(sstable.NewWriter(objstorageprovider.NewFileWritable(f), format), entries); err != nil {
				return err
			}
			switch from, to := exciseSpan(entries); how {
			case byIngestWithStats:
				_, err = db.IngestWithStats(paths)
			case byIngestAndExcise:
				_, err = db.IngestAndExcise(paths, nil, pebble.KeyRange{Start: from, End: to})
			default:
				err = db.Ingest(paths)
			}
			return err
		},
	}
	return &wholeDB{
		commonDB: db, notFound: pebble.ErrNotFound,
		stats: func() filtered2.Stats { return filtered2.Stats(db.FilterStats()) },
		write: func(how way, entries []entry) error { return write(w, how, entries) },
		remove: func(key []byte, single bool) error {
			if single {
				return db.SingleDelete(key, pebble.NoSync)
			}
			return db.Delete(key, pebble.NoSync)
		},
		removeRange: func(from, to []byte) error { return db.DeleteRange(from, to, pebble.NoSync) },
		compact:     func() error { return db.Compact([]byte("!"), []byte("z"), false) },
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
		snapshot: func() reader { return v1Reader{db.NewSnapshot()} },
	}
}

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
		Logger: quiet{}, FormatMajorVersion: pebble.FormatNewest, MemTableSize: smallMemTable, MemTableStopWritesThreshold: 4,
		ReadOnly: s.readOnly, DisableAutomaticCompactions: s.still, L0StopWritesThreshold: cmp.Or(s.stopAt, 1000),
	}
	o.Levels = []pebble.LevelOptions{{TargetFileSize: 16 << 10}}
	comparer := *pebble.DefaultComparer
	if comparer.Name = "versioned"; !s.wholeKey {
		comparer.Split = split
	}
	o.Comparer = &comparer
	o.Experimental.EnableValueBlocks = func() bool { return s.separated }
	if s.writingTable != nil {
		o.Levels[0].FilterPolicy = v1Watcher{v1Policy, s.writingTable}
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
	db, err := filtered.OpenWith(dir, o, filtered.Config(s.Config))
	if err != nil {
		return nil, err
	}
	return d.wrap(db, dir, o), nil
}

func (v1) wrap(db *filtered.DB, dir string, o *pebble.Options) *wholeDB {
	o = o.Clone()
	o.EnsureDefaults()
	w := writers[*filtered.Batch, pebble.WriteOptions]{
		db: db, sync: pebble.Sync, plain: db.NewBatch, indexed: db.NewIndexedBatch,
		zero: func() *filtered.Batch { return new(filtered.Batch) },
		deferred: func(b *filtered.Batch, e entry) error {
			op := b.SetDeferred(len(e.key), len(e.value))
			copy(op.Key, e.key)
			copy(op.Value, e.value)
			return op.Finish()
		},
		internalKeys: func(b *filtered.Batch, e entry) error {
			key := pebble.InternalKey{UserKey: e.key, Trailer: uint64(pebble.InternalKeyKindSet)}
			return b.AddInternalKey(&key, e.value, nil)
		},
		ingest: func(how way, entries []entry) error {
			paths := []string{fmt.Sprintf("%s/ingest-%x", dir, rand.Uint64())}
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
		snapshot:    func() reader { return v1Reader{db.NewSnapshot()} },
	}
}

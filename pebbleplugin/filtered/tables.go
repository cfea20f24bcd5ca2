package filtered

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/sstable"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// A store shows Pebble to the filter.
type store struct {
	db   *pebble.DB
	dir  string
	opts *pebble.Options
}

func (s store) Queued() bool                 { return s.db.Metrics().MemTable.Count > 1 }
func (s store) Has(key []byte) (bool, error) { return has(s.db, key) }

// Flush keeps clear of a write stall. AsyncFlush would wait that out with the lock that commits
// need, and if only the program's own Compact can end it, for ever.
func (s store) Flush() (<-chan struct{}, error) {
	m := s.db.Metrics()
	if int64(m.Levels[0].Sublevels)+m.MemTable.Count >= int64(s.opts.L0StopWritesThreshold) ||
		m.MemTable.Size >= uint64(s.opts.MemTableStopWritesThreshold)*s.opts.MemTableSize {
		return nil, nil
	}
	return s.db.AsyncFlush()
}

func (s store) Tables() (tables []storefilter.Table, _ error) {
	levels, err := s.db.SSTables()
	for _, info := range slices.Concat(levels...) {
		tables = append(tables, describe(info))
	}
	return tables, err
}

func describe(info pebble.SSTableInfo) storefilter.Table {
	bound := func(k pebble.InternalKey) storefilter.Bound {
		return storefilter.Bound{Key: k.UserKey, Exclusive: k.IsExclusiveSentinel(), Point: givesValue(k.Kind())}
	}
	t := storefilter.Table{
		Number: uint64(info.FileNum), FileNumber: uint64(info.BackingSSTNum), Virtual: info.Virtual, Size: info.Size,
		Sequences: [2]uint64{info.SmallestSeqNum, info.LargestSeqNum},
		Lower:     bound(info.Smallest), Upper: bound(info.Largest),
	}
	if info.BackingType != pebble.BackingTypeLocal {
		t.Obstacle = "is in remote storage"
	}
	return t
}

func (s store) path(t storefilter.Table) string { return s.opts.FS.PathJoin(s.dir, t.FileName()) }

func (s store) Stat(t storefilter.Table) (fs.FileInfo, error) { return s.opts.FS.Stat(s.path(t)) }

// Open goes around Pebble's caches, which a scan would only wash out.
func (s store) Open(t storefilter.Table) (storefilter.TableFile, error) {
	file, err := s.opts.FS.Open(s.path(t))
	if err != nil {
		return nil, err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	reader, err := sstable.NewReader(readable, s.opts.MakeReaderOptions())
	if err != nil {
		return nil, err // it has closed the file
	}
	return tableFile{file, reader, t}, nil
}

type tableFile struct {
	vfs.File
	reader *sstable.Reader // which owns the file
	table  storefilter.Table
}

func (f tableFile) Close() error { return f.reader.Close() }

func (f tableFile) Property() []byte { return ourProperty(f.reader.Properties.UserProperties) }

// ourProperty drops the first byte; see collector.Finish.
func ourProperty(all map[string]string) []byte {
	property := all[storefilter.PropertyName]
	return []byte(property[min(len(property), 1):])
}

func (f tableFile) Keys(fn func(key []byte) error) error {
	it, err := f.reader.NewIter(nil, nil)
	if err != nil {
		return err
	}
	key, _ := it.First()
	if f.table.Virtual {
		key, _ = it.SeekGE(f.table.Lower.Key, 0)
	}
	for ; key != nil && err == nil && !f.table.EndsBefore(key.UserKey, f.reader.Compare); key, _ = it.Next() {
		if givesValue(key.Kind()) {
			err = fn(key.UserKey)
		}
	}
	return errors.Join(err, it.Error(), it.Close())
}

func (s store) Keys(skip func(property []byte) bool, fn func(key []byte) error) error {
	var o pebble.IterOptions
	if skip != nil {
		o.TableFilter = func(properties map[string]string) bool { return !skip(ourProperty(properties)) }
	}
	it, err := s.db.NewIter(&o)
	if err != nil {
		return err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		err = fn(it.Key())
	}
	return errors.Join(err, it.Close())
}

package filtered

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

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

func (s store) Tables() ([]storefilter.Table, error) {
	for {
		levels, err := s.db.SSTables()
		if err != nil {
			return nil, err
		}
		var tables []storefilter.Table
		for _, info := range slices.Concat(levels...) {
			tables = append(tables, describe(info))
		}
		if current, err := s.findRewritten(tables); current || err != nil {
			return tables, err
		}
	}
}

func describe(info pebble.SSTableInfo) storefilter.Table {
	bound := func(k pebble.InternalKey) storefilter.Bound {
		return storefilter.Bound{Key: k.UserKey, Exclusive: k.IsExclusiveSentinel(), Point: givesValue(k.Kind())}
	}
	t := storefilter.Table{
		Number: uint64(info.FileNum), FileNumber: uint64(info.BackingSSTNum), Virtual: info.Virtual, Size: info.Size,
		Sequences: [2]uint64{uint64(info.SmallestSeqNum), uint64(info.LargestSeqNum)},
		Lower:     bound(info.Smallest), Upper: bound(info.Largest),
	}
	if info.BackingType != pebble.BackingTypeLocal {
		t.Obstacle = "is in remote storage"
	}
	return t
}

// findRewritten marks the tables whose keys are not those in their files. Only a virtual
// one can be so, and only the current version tells. It reports false if that version
// has moved on from the listing.
func (s store) findRewritten(tables []storefilter.Table) (current bool, _ error) {
	virtual := map[uint64]*storefilter.Table{}
	for i, t := range tables {
		if t.Virtual && t.Obstacle == "" {
			virtual[t.Number] = &tables[i]
		}
	}
	if len(virtual) == 0 {
		return true, nil
	}
	// Pebble takes a version apart once no one uses it, so hold it with an iterator.
	version := s.db.DebugCurrentVersion()
	pin, err := s.db.NewIter(nil)
	if err != nil {
		return false, err
	}
	if version == s.db.DebugCurrentVersion() {
		for level := range version.Levels {
			for meta := range version.Levels[level].All() {
				if t := virtual[uint64(meta.TableNum)]; t != nil && !meta.SyntheticPrefixAndSuffix.IsUnset() {
					t.Obstacle = "has a synthetic prefix or suffix"
				}
				delete(virtual, uint64(meta.TableNum))
			}
		}
	}
	return len(virtual) == 0, pin.Close()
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
	reader, err := sstable.NewReader(context.Background(), readable, s.opts.MakeReaderOptions())
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return tableFile{file, reader, t}, nil
}

type tableFile struct {
	vfs.File
	reader *sstable.Reader // which owns the file
	table  storefilter.Table
}

func (f tableFile) Close() error { return f.reader.Close() }

// Property drops the first byte, in which Pebble numbers its collectors.
func (f tableFile) Property() []byte {
	property := f.reader.UserProperties[storefilter.PropertyName]
	return []byte(property[min(len(property), 1):])
}

func (f tableFile) Keys(fn func(key []byte) error) error {
	it, err := f.reader.NewIter(sstable.NoTransforms, nil, nil, sstable.DebugHandlesBlobContext) // which fetches no value
	if err != nil {
		return err
	}
	entry := it.First()
	if f.table.Virtual {
		entry = it.SeekGE(f.table.Lower.Key, 0)
	}
	for ; entry != nil && err == nil && !f.table.EndsBefore(entry.K.UserKey, f.reader.Comparer.Compare); entry = it.Next() {
		if givesValue(entry.Kind()) {
			err = fn(entry.K.UserKey)
		}
	}
	return errors.Join(err, it.Error(), it.Close())
}

func (s store) Keys(skip func(property []byte) bool, fn func(key []byte) error) error {
	var o pebble.IterOptions
	if skip != nil {
		o.PointKeyFilters = []pebble.BlockPropertyFilter{skipper(skip)}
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

// A skipper keeps an iterator out of some tables.
type skipper func(property []byte) bool

func (skipper) Name() string                                        { return storefilter.PropertyName }
func (s skipper) Intersects(property []byte) (bool, error)          { return !s(property), nil }
func (skipper) SyntheticSuffixIntersects(_, _ []byte) (bool, error) { return true, nil }

package filtered

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// A store shows Pebble to the filter.
type store struct {
	db   *pebble.DB
	opts *pebble.Options
}

func (s store) QueueLength() int             { return int(s.db.Metrics().MemTable.Count) }
func (s store) Has(key []byte) (bool, error) { return has(s.db, key) }

func (s store) SnapshotHas(key []byte, wanted func() bool) (found bool, err error) {
	snapshot := s.db.NewSnapshot()
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	if !wanted() {
		return false, nil
	}
	return has(snapshot, key)
}

func (s store) TablesHave(key []byte) bool {
	it, err := s.db.NewIter(&pebble.IterOptions{OnlyReadGuaranteedDurable: true})
	if err != nil {
		return false
	}
	found := it.SeekGE(key) && s.opts.Comparer.Compare(it.Key(), key) == 0
	return it.Close() == nil && found
}

// Flush keeps clear of a write stall. AsyncFlush would wait that out with the lock that commits
// need, and if only the program's own Compact can end it, for ever.
//
// Memtables that are flushed together add one sublevel to L0. A flush that is under way adds another.
func (s store) Flush() (<-chan struct{}, error) {
	m := s.db.Metrics()
	if int64(m.Levels[0].Sublevels)+min(m.MemTable.Count, 2) >= int64(s.opts.L0StopWritesThreshold) ||
		m.MemTable.Size >= uint64(s.opts.MemTableStopWritesThreshold)*s.opts.MemTableSize {
		return nil, nil
	}
	return s.db.AsyncFlush()
}

func (s store) list() ([]storefilter.Table, error) {
	levels, err := s.db.SSTables()
	total := 0
	for _, level := range levels {
		total += len(level)
	}
	tables := make([]storefilter.Table, 0, total)
	for _, level := range levels {
		for i := range level {
			tables = append(tables, describe(&level[i]))
		}
	}
	return tables, err
}

func describe(info *pebble.SSTableInfo) storefilter.Table {
	bound := func(k pebble.InternalKey) storefilter.Bound {
		return storefilter.Bound{Key: k.UserKey, Exclusive: k.IsExclusiveSentinel(), Point: givesValue(k.Kind())}
	}
	t := storefilter.Table{
		Number: uint64(info.FileNum), FileNumber: uint64(info.BackingSSTNum), Virtual: info.Virtual, Size: info.Size,
		Sequences: sequences(info),
		Lower:     bound(info.Smallest), Upper: bound(info.Largest),
	}
	if info.BackingType != pebble.BackingTypeLocal {
		t.Obstacle = "is in remote storage"
	}
	return t
}

func (s store) Keys(skip func(property []byte) bool, fn func(key []byte) error) error {
	var o pebble.IterOptions
	if skip != nil {
		skipTables(&o, skip)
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

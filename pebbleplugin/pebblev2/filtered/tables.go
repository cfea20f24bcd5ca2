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
func (s store) TableBytes() uint64           { return uint64(s.db.Metrics().Total().TablesSize) }
func (s store) Has(key []byte) (bool, error) { return has(s.db, key) }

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
		Sequences: [2]uint64{uint64(info.SmallestSeqNum), uint64(info.LargestSeqNum)},
		Lower:     bound(info.Smallest), Upper: bound(info.Largest),
	}
	if info.BackingType != pebble.BackingTypeLocal {
		t.Obstacle = "is in remote storage"
	}
	return t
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

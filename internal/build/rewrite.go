package build

import (
	"errors"
	"fmt"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/hashsort"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/store"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// ErrIncompatible means that filters give the same key different fingerprints.
var ErrIncompatible = errors.New("filters are incompatible")

// Resize replaces a store by one of another capacity, which it passes to install.
// Lookups go on meanwhile; changes return store.ErrFrozen. See store.Replace for
// what a failure leaves.
func Resize(s *store.Store, capacity uint64, progress Progress, install func(*store.Store)) error {
	if err := s.Freeze(); err != nil {
		return err
	}
	t, err := writeResized(s, capacity, progress)
	if err != nil {
		s.Thaw()
		return err
	}
	return errors.Join(s.Replace(t, install), t.Close())
}

func writeResized(s *store.Store, capacity uint64, progress Progress) (*vfs.Temp, error) {
	h, err := layout.Resized(s.Header(), capacity)
	if err != nil {
		return nil, err
	}
	if capacity < h.Count {
		return nil, fmt.Errorf("%w: a capacity of %d is below the %d keys stored", store.ErrFull, capacity, h.Count)
	}
	if err := s.KnownDamage(); err != nil {
		return nil, err
	}
	f := s.File()
	t, err := vfs.CreateTemp(f.FS, f.Path)
	if err != nil {
		return nil, err
	}
	t.CopyAccess(f.File)
	if err := Write(t, h, storeSource(s), progress); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

// storeSource lists a store that does not change meanwhile. It fails at a
// damaged segment, which a repair with keys could still restore.
func storeSource(s *store.Store) Source {
	var (
		segment  store.Contents // the last one read
		rest     []uint64       // its fingerprints that are yet to be returned
		next     int            // the segment after it
		from, to uint64         // the range that rest stands for
	)
	return func(dst []uint64, limit uint64) (_ []uint64, lost bool, _ error) {
		for from < limit {
			if from == to {
				if err := s.Read(next, &segment); err != nil {
					return nil, false, err
				}
				if segment.State == store.Damaged {
					return nil, false, s.DamageError(next, segment.Fault)
				}
				rest, to = segment.Fingerprints, s.Limit(next)
				next++
			}
			n, _ := slices.BinarySearch(rest, limit)
			dst, rest, from = append(dst, rest[:n]...), rest[n:], min(to, limit)
			lost = lost || segment.State == store.Lost
		}
		return dst, lost, nil
	}
}

// Merge makes a filter file that holds the fingerprints of all of srcs.
func Merge(fsys vfs.FS, dst string, srcs []string, progress Progress) (err error) {
	if len(srcs) == 0 {
		return errors.New("merge needs at least one filter to read")
	}
	t, err := newTarget(fsys, dst, false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	var (
		h      format.Header
		stores []*store.Store
	)
	for i, path := range srcs {
		s, openErr := store.Open(fsys, path, store.Options{ReadOnly: true})
		if openErr != nil {
			return openErr
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		if i == 0 {
			h = s.Header()
		} else if h, err = combine(h, s.Header()); err != nil {
			return fmt.Errorf("%s and %s: %w", srcs[0], path, err)
		}
		stores = append(stores, s)
	}
	if h, err = layout.Resized(h, max(h.Capacity, h.Count)); err != nil {
		return err
	}
	return t.finish(h, true, func() Source { return union(stores) }, progress)
}

// combine returns the header for the contents of two filters together.
func combine(a, b format.Header) (format.Header, error) {
	if a.Seed != b.Seed {
		return a, fmt.Errorf("%w: their seeds differ", ErrIncompatible)
	}
	if a.Universe != b.Universe {
		return a, fmt.Errorf("%w: they have %d and %d different fingerprints; create them with the same false-positive rate and the same maximum capacity",
			ErrIncompatible, a.Universe, b.Universe)
	}
	a.Capacity, a.MaxCapacity = max(a.Capacity, b.Capacity), max(a.MaxCapacity, b.MaxCapacity)
	a.FalsePositiveRate = min(a.FalsePositiveRate, b.FalsePositiveRate)
	a.Seq, a.Count = a.Seq+b.Seq, a.Count+b.Count
	return a, nil
}

func union(stores []*store.Store) Source {
	var (
		sources []Source
		sorter  hashsort.Sorter
	)
	for _, s := range stores {
		sources = append(sources, storeSource(s))
	}
	return func(dst []uint64, limit uint64) (_ []uint64, anyLost bool, err error) {
		for _, src := range sources {
			var lost bool
			if dst, lost, err = src(dst, limit); err != nil {
				return nil, false, err
			}
			anyLost = anyLost || lost
		}
		sorter.Sort(dst)
		return dst, anyLost, nil
	}
}

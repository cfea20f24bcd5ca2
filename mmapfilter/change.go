package mmapfilter

import (
	"errors"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/store"
)

// Add adds a key. Capacity keys always fit, unless they were chosen to collide or
// are mostly duplicates. Beyond that, Add goes on until the key's part of the file
// has no free slot, and then returns ErrFull.
func (f *Filter) Add(key []byte) error { return f.change(format.OpAdd, key) }

// Delete removes one copy of a key's fingerprint, and reports whether there was one.
//
// Delete only keys that were added, and no more often than they were. Any other
// key may share its fingerprint with one that was, which would then be lost.
func (f *Filter) Delete(key []byte) (found bool, err error) {
	err = f.change(format.OpDelete, key)
	if err != nil && errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (f *Filter) change(op format.Op, key []byte) error {
	fingerprint := f.space.Scale(layout.Hash(key, f.space.Seed))
	for {
		s := f.store.Load()
		err := s.Change(op, fingerprint)
		if err == nil {
			return nil
		}
		if err := f.overcome(s, err); err != nil {
			return err
		}
	}
}

// overcome deals with the reason why the store s refused a change. It returns nil
// if the change should be tried again.
func (f *Filter) overcome(s *store.Store, err error) error {
	switch {
	case f.closed.Load():
		return ErrClosed
	case errors.Is(err, store.ErrFrozen):
		f.settled()
		return nil
	case errors.Is(err, store.ErrAtCapacity), errors.Is(err, ErrFull):
		return f.grow(s, err)
	}
	return err
}

// AddBatch adds keys in order, faster than Add does one by one, and stops at the
// first that fails: keys[:added] went in. With SyncWrites it syncs once, at the end.
func (f *Filter) AddBatch(keys [][]byte) (added int, err error) {
	if f.closed.Load() {
		return 0, ErrClosed
	}
	added, err = f.addAll(keys)
	if f.syncWrites && added > 0 {
		if syncErr := f.store.Load().Sync(); err == nil {
			err = syncErr
		}
	}
	return added, err
}

func (f *Filter) addAll(keys [][]byte) (added int, _ error) {
	var buf [store.BatchRecords]format.Record
	for chunk := range slices.Chunk(keys, len(buf)) {
		for i, key := range chunk {
			buf[i] = format.NewRecord(format.OpAdd, f.space.Scale(layout.Hash(key, f.space.Seed)))
		}
		for rest := buf[:len(chunk)]; len(rest) > 0; {
			s := f.store.Load()
			n, err := s.Apply(rest)
			added, rest = added+n, rest[n:]
			if err == nil {
				continue
			}
			if err := f.overcome(s, err); err != nil {
				return added, err
			}
		}
	}
	return added, nil
}

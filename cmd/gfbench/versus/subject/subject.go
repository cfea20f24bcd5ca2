// Package subject is the work that "gfbench versus" times. It is compiled once with each version of the
// library, so it uses only the public API, and exports only plain types.
package subject

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/graveyard-filter/graveyard/mmapfilter"
	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

// A Work is one kind of operation. Do does it for the keys whose numbers are from lo to just below hi.
type Work = struct {
	Name string
	Do   func(lo, hi int) error
}

// Open makes two filter files and a store in a folder. The works must be done in their order, each for
// all the numbers below n.
func Open(dir string, n int) (works []Work, closeAll func() error, err error) {
	f, err := mmapfilter.Create(filepath.Join(dir, "filter.gf"), mmapfilter.Config{Capacity: uint64(n)}, nil)
	if err != nil {
		return nil, nil, err
	}
	batched, err := mmapfilter.Create(filepath.Join(dir, "batched.gf"), mmapfilter.Config{Capacity: uint64(n)}, nil)
	if err != nil {
		return nil, nil, errors.Join(err, f.Close())
	}
	stored := min(n, 500_000)
	db, err := openStore(filepath.Join(dir, "store"), stored)
	if err != nil {
		return nil, nil, errors.Join(err, f.Close(), batched.Close())
	}
	works = slices.Concat(filterWorks(f, n), []Work{addBatches(batched)}, storeWorks(db, stored))
	return works, func() error { return errors.Join(f.Close(), batched.Close(), db.Close()) }, nil
}

func key(buf *[16]byte, i int) []byte {
	binary.BigEndian.PutUint64(buf[:], uint64(i)*0x9e3779b97f4a7c15)
	return buf[:]
}

// each returns a work that does one operation for each key.
func each(name string, op func(i int) error) Work {
	return Work{name, func(lo, hi int) (err error) {
		for i := lo; i < hi && err == nil; i++ {
			err = op(i)
		}
		return err
	}}
}

var errDenied = errors.New("a stored key is denied")

func filterWorks(f *mmapfilter.Filter, n int) []Work {
	buf := new([16]byte)
	return []Work{
		each("Add", func(i int) error { return f.Add(key(buf, i)) }),
		each("present lookup", func(i int) error {
			if !f.MayContain(key(buf, i)) {
				return errDenied
			}
			return nil
		}),
		each("absent lookup", func(i int) error {
			f.MayContain(key(buf, n+i))
			return nil
		}),
		each("Delete and Add, when full", func(i int) error {
			_, err := f.Delete(key(buf, i))
			return cmp.Or(err, f.Add(key(buf, n+i)))
		}),
	}
}

func addBatches(f *mmapfilter.Filter) Work {
	var (
		bufs [250][16]byte
		keys [len(bufs)][]byte
	)
	return Work{"AddBatch", func(lo, hi int) (err error) {
		for ; lo < hi && err == nil; lo += len(keys) {
			n := min(len(keys), hi-lo)
			for i := range n {
				keys[i] = key(&bufs[i], lo+i)
			}
			_, err = f.AddBatch(keys[:n])
		}
		return err
	}}
}

func openStore(dir string, keys int) (*filtered.DB, error) {
	db, err := filtered.Open(dir, &pebble.Options{CacheSize: 256 << 20, MemTableSize: 128 << 20, Logger: quiet{pebble.DefaultLogger}})
	if err != nil {
		return nil, err
	}
	buf := new([16]byte)
	for i := 0; i < keys && err == nil; i++ {
		err = db.Set(key(buf, i), nil, pebble.NoSync)
	}
	if err := cmp.Or(err, db.Flush(), db.WaitForFilter(context.Background())); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func storeWorks(db *filtered.DB, stored int) []Work {
	buf := new([16]byte)
	return []Work{
		each("absent Get", func(i int) error {
			if _, _, err := db.Get(key(buf, stored+i)); err != pebble.ErrNotFound { //nolint:errorlint // it is not wrapped
				return fmt.Errorf("an absent key gives %w", err)
			}
			return nil
		}),
		each("present Get, for each tenth key", func(i int) error { // they take that much longer
			if i%10 != 0 {
				return nil
			}
			found, err := db.Has(key(buf, i%stored))
			if err == nil && !found {
				return errDenied
			}
			return err
		}),
	}
}

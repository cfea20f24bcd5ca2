package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	pebble1 "github.com/cockroachdb/pebble"
	bloom1 "github.com/cockroachdb/pebble/bloom"
	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	filtered1 "github.com/graveyard-filter/graveyard/pebbleplugin/filtered"
	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

// An engine is an open store of either Pebble, with or without the store filter. All
// have Bloom at 10 bits in their tables, and are at Pebble's defaults otherwise.
type engine struct {
	db interface {
		Get(key []byte) ([]byte, io.Closer, error)
		Flush() error
		Close() error
	}
	notFound   error
	write      func(n int, entry func(i int) (key, value []byte)) error // as one batch
	set        func(key, value []byte) error
	compacting func() bool
	checkpoint func(dir string) error
	newSeeker  func() (seeker, error) // nil for v1
	filter     interface {            // nil without one
		WaitForFilter(context.Context) error
		SetFilterMode(filtered.Mode) error
		MayContain(key []byte) bool
		HasBatch(keys [][]byte, out []bool) error
	}
	stats func() filtered.Stats
}

type seeker interface {
	SeekPrefixGE(key []byte) bool
	Close() error
}

type engineOptions struct {
	v1, filtered  bool
	cacheBytes    int64
	memTableBytes uint64 // 0 for Pebble's default
	openFiles     int    // likewise; v2 only
	still         bool   // no compactions
}

type batch[Options pebble.WriteOptions | pebble1.WriteOptions] interface {
	Set(key, value []byte, o *Options) error
	Commit(o *Options) error
	Close() error
}

func writer[Options pebble.WriteOptions | pebble1.WriteOptions](newBatch func() batch[Options]) func(int, func(int) ([]byte, []byte)) error {
	return func(n int, entry func(int) ([]byte, []byte)) (err error) {
		b, noSync := newBatch(), new(Options)
		for i := range n {
			key, value := entry(i)
			err = cmp.Or(err, b.Set(key, value, nil))
		}
		return errors.Join(err, b.Commit(noSync), b.Close())
	}
}

// pebble2 is what *pebble.DB and *filtered.DB share, beyond what an engine needs.
type pebble2 interface {
	Set(key, value []byte, o *pebble.WriteOptions) error
	Metrics() *pebble.Metrics
	Checkpoint(dir string, o ...pebble.CheckpointOption) error
	NewIter(*pebble.IterOptions) (*pebble.Iterator, error)
}

func openEngine(dir string, o engineOptions) (*engine, error) {
	if o.v1 {
		return openV1(dir, o)
	}
	opts := &pebble.Options{
		CacheSize: o.cacheBytes, MemTableSize: o.memTableBytes, MaxOpenFiles: o.openFiles, DisableAutomaticCompactions: o.still,
		Logger: quiet{pebble.DefaultLogger}, FormatMajorVersion: pebble.FormatNewest,
	}
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	e, shared := &engine{notFound: pebble.ErrNotFound}, pebble2(nil)
	if o.filtered {
		db, err := filtered.Open(dir, opts)
		if err != nil {
			return nil, err
		}
		e.db, shared, e.filter, e.stats = db, db, db, db.FilterStats
		e.write = writer(func() batch[pebble.WriteOptions] { return db.NewBatch() })
	} else {
		db, err := pebble.Open(dir, opts)
		if err != nil {
			return nil, err
		}
		e.db, shared, e.write = db, db, writer(func() batch[pebble.WriteOptions] { return db.NewBatch() })
	}
	e.compacting = func() bool { return shared.Metrics().Compact.NumInProgress > 0 }
	e.checkpoint = func(dir string) error { return shared.Checkpoint(dir) }
	e.set = func(key, value []byte) error { return shared.Set(key, value, pebble.NoSync) }
	e.newSeeker = func() (seeker, error) { return shared.NewIter(&pebble.IterOptions{UseL6Filters: true}) }
	return e, nil
}

func openV1(dir string, o engineOptions) (*engine, error) {
	cache := pebble1.NewCache(o.cacheBytes)
	defer cache.Unref()
	opts := &pebble1.Options{
		Cache: cache, MemTableSize: o.memTableBytes, DisableAutomaticCompactions: o.still,
		Logger: quiet{pebble.DefaultLogger}, FormatMajorVersion: pebble1.FormatNewest,
		Levels: []pebble1.LevelOptions{{FilterPolicy: bloom1.FilterPolicy(10)}},
	}
	e := &engine{notFound: pebble1.ErrNotFound}
	var shared interface {
		Set(key, value []byte, o *pebble1.WriteOptions) error
		Metrics() *pebble1.Metrics
		Checkpoint(dir string, o ...pebble1.CheckpointOption) error
	}
	if o.filtered {
		db, err := filtered1.Open(dir, opts)
		if err != nil {
			return nil, err
		}
		e.db, shared, e.filter, e.stats = db, db, db, func() filtered.Stats { return filtered.Stats(db.FilterStats()) }
		e.write = writer(func() batch[pebble1.WriteOptions] { return db.NewBatch() })
	} else {
		db, err := pebble1.Open(dir, opts)
		if err != nil {
			return nil, err
		}
		e.db, shared, e.write = db, db, writer(func() batch[pebble1.WriteOptions] { return db.NewBatch() })
	}
	e.compacting = func() bool { return shared.Metrics().Compact.NumInProgress > 0 }
	e.checkpoint = func(dir string) error { return shared.Checkpoint(dir) }
	e.set = func(key, value []byte) error { return shared.Set(key, value, pebble1.NoSync) }
	return e, nil
}

func (e *engine) has(key []byte) (bool, error) {
	_, closer, err := e.db.Get(key)
	if err == nil {
		return true, closer.Close()
	}
	if err == e.notFound { //nolint:errorlint // Pebble does not wrap it
		err = nil
	}
	return false, err
}

// settle flushes, and lets compactions run their course.
func (e *engine) settle() error {
	err := e.db.Flush()
	for e.compacting() {
		time.Sleep(10 * time.Millisecond)
	}
	return err
}

func (e *engine) awaitFilter() error {
	if e.filter == nil {
		return nil
	}
	return e.filter.WaitForFilter(context.Background())
}

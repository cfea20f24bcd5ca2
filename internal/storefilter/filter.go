package storefilter

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/gauge"
	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// Options describe a store and its filter.
type Options struct {
	StoreDir      string
	StoreLock     string // as in folder.Config
	OnDisk        bool   // the store is on the real file system
	ReadOnly      bool
	MemTableBytes uint64
	Split         func(key []byte) int // nil means the whole key
	Files         binding.Files
	// Obstacle, if set, says why the filter must stand aside for good.
	Obstacle error

	Log func(line string) // nil to say nothing

	// These three are the user's.
	Mode              Mode
	FalsePositiveRate float64
	Dir               string

	// These two are for tests.
	fs            vfs.FS // stands in for the real file system
	maxDirtyBytes int64
}

// A Filter is the filter of one store. Its methods are safe for concurrent use,
// except that Start must come before Close.
type Filter struct {
	shared
	mode       atomic.Int32 // a Mode
	following  atomic.Bool  // see followsWrites
	mismatches mismatches
	gauges     gauge.Panel
	db         DB
	replayed   recent.Write // stands for what the store finds in its log at Open
	ingests    ingests
	scrubber   scrubber
	life       life
}

// shared is all that the reconciler has in common with the filter's other goroutines, and with its callers.
type shared struct {
	// All that a lookup reads comes first.
	split  func(key []byte) int
	salt   uint64 // the seed of the generations, which outlive a mirror and its seed
	recent *recent.Set
	status status

	opts    Options
	site    *folder.Site
	intake  binding.Intake
	signals signals
}

// New returns the filter of a store that is about to be opened. It stands aside until Start.
// It touches no file, except to remove its own from a disk that is all but full.
func New(o Options) (*Filter, error) {
	if _, err := layout.NewHeader(layout.Config{Capacity: 1, FalsePositiveRate: o.FalsePositiveRate}); err != nil {
		return nil, err
	}
	if err := o.Mode.check(); err != nil {
		return nil, err
	}
	o.FalsePositiveRate = cmp.Or(o.FalsePositiveRate, layout.DefaultRate)
	site, err := folder.NewSite(folder.Config{
		StoreDir: o.StoreDir, StoreLock: o.StoreLock, OnDisk: o.OnDisk, Dir: o.Dir, MemTableBytes: o.MemTableBytes, SortBytes: roster.Sorting().Half,
		FS: o.fs, MaxDirtyBytes: o.maxDirtyBytes,
	})
	if err != nil {
		return nil, err
	}
	f := &Filter{shared: shared{split: o.Split, salt: rand.Uint64(), opts: o, site: site}, scrubber: scrubber{wake: make(signal, 1)}}
	if f.split == nil {
		f.split = func(key []byte) int { return len(key) }
	}
	f.signals.init()
	f.gauges.Init()
	f.status.init(o.Log)
	f.recent = recent.New(o.MemTableBytes, o.FalsePositiveRate, recent.Signals{Date: f.signals.watch.send, Ticket: f.signals.urgent.send, Blind: f.status.setBlind})
	f.life.ctx, f.life.stop = context.WithCancel(context.Background())
	f.life.reconciler = &reconciler{shared: &f.shared}
	if o.Mode == Off {
		f.switchOff()
		return f, nil
	}
	f.mode.Store(int32(o.Mode))
	f.following.Store(!o.ReadOnly && o.Obstacle == nil)
	f.replayed = f.recent.BeginUnseen("it waits for the store to flush what it found in its log")
	if !o.ReadOnly {
		site.YieldIfStarved()
	}
	f.intake.Claim = func() { f.life.claim.Do(f.claimFolder) }
	if !f.followsWrites() {
		f.intake.Stop()
	}
	return f, nil
}

// followsWrites reports whether there can be writes that the filter must know of.
func (f *Filter) followsWrites() bool { return f.following.Load() }

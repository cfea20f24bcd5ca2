package storefilter

import (
	"cmp"
	"context"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/store"
	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/vfs/memfs"
)

// FolderName is the name of the folder within a store's, unless its user names another.
const FolderName = "graveyard"

// Options describe a store and its filter.
type Options struct {
	StoreDir      string
	OnDisk        bool // the store is on the real file system
	ReadOnly      bool
	MemTableBytes uint64
	Split         func(key []byte) int // nil means the whole key

	// These two are the user's.
	FalsePositiveRate float64
	Dir               string
}

// A Filter is the filter of one store. Its methods are safe for concurrent use,
// except that Start must come before Close.
type Filter struct {
	// All that a lookup reads comes first.
	split  func(key []byte) int
	salt   uint64 // the seed of the generations, which outlive a mirror and its seed
	recent *recent.Set
	served atomic.Pointer[store.Store] // the mirror's file; nil while it cannot be trusted
	gets   getCounters

	opts      Options
	home      home
	db        Store
	collected collected
	status    status
	signals
}

// New returns a filter that stands aside, and touches no file, until Start.
func New(o Options) (*Filter, error) {
	if _, err := layout.NewHeader(layout.Config{Capacity: 1, FalsePositiveRate: o.FalsePositiveRate}); err != nil {
		return nil, err
	}
	o.FalsePositiveRate = cmp.Or(o.FalsePositiveRate, layout.DefaultRate)
	f := &Filter{split: o.Split, salt: rand.Uint64(), opts: o, home: home{fs: vfs.Default}, signals: newSignals()}
	if f.split == nil {
		f.split = func(key []byte) int { return len(key) }
	}
	f.recent = recent.New(o.MemTableBytes, o.FalsePositiveRate, f.hurry)
	f.gets.init()
	if f.inMemory() {
		f.home = home{memfs.New(), FolderName}
		return f, nil
	}
	var err error
	f.home.dir, err = filepath.Abs(cmp.Or(o.Dir, filepath.Join(o.StoreDir, FolderName)))
	return f, err
}

func (f *Filter) inMemory() bool { return !f.opts.OnDisk && f.opts.Dir == "" }

// Start begins the background work, for a store that has just been opened.
func (f *Filter) Start(db Store) {
	f.db = db
	ctx, cancel := context.WithCancel(context.Background())
	f.stop = cancel
	go (&reconciler{Filter: f}).run(ctx)
}

// Close stops all use of the store, calls closeStore, and closes the filter's files.
// It returns only the store's error: the next Open makes good any other.
func (f *Filter) Close(closeStore func() error) error {
	f.stop()
	r, first := <-f.stopped
	if first {
		defer r.detach() // last, so that compactions which end meanwhile leave their rosters
	}
	return closeStore()
}

func (f *Filter) sum(key []byte) uint64 { return xxhash.Sum64(key[:f.split(key)]) }

func (f *Filter) recentHash(key []byte) uint64 { return layout.Mix(f.sum(key), f.salt) }

// An Answer is what a filter says of a key.
type Answer = recent.Answer

// The answers.
const (
	No    = recent.No
	Maybe = recent.Maybe
	Aside = recent.Blind // "maybe", as for every other key
)

// Lookup asks for a key.
func (f *Filter) Lookup(key []byte) Answer {
	sum := f.sum(key)
	answer := f.recent.Lookup(layout.Mix(sum, f.salt))
	file := f.served.Load() // only now, as it may have just taken the key from a generation
	switch {
	case file == nil:
		return Aside
	case answer == No && mayContain(file, sum):
		return Maybe
	}
	return answer
}

func mayContain(file *store.Store, sum uint64) bool {
	space := file.Space()
	return file.MayContain(space.Scale(layout.Mix(sum, space.Seed)))
}

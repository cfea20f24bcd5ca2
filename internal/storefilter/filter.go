package storefilter

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"time"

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

	// These two are the user's.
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
	gauges   gauge.Panel
	db       DB
	replayed recent.Write // stands for what the store finds in its log at Open
	ingests  ingests
	scrubber scrubber
	life     life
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

// life is what Start begins and Close ends.
type life struct {
	claim      sync.Once // see claimFolder
	stop       context.CancelFunc
	stopped    <-chan struct{}
	caughtUp   chan struct{} // closed once the first round has ended, or is known not to be urgent
	background sync.WaitGroup
	reconciler *reconciler // it belongs to its goroutine until that has ended

	// A caller's goroutine holds mu for reading while it uses the store on our behalf.
	mu     sync.RWMutex
	closed bool
}

// New returns the filter of a store that is about to be opened. It stands aside until Start.
// It touches no file, except to remove its own from a disk that is all but full.
func New(o Options) (*Filter, error) {
	if _, err := layout.NewHeader(layout.Config{Capacity: 1, FalsePositiveRate: o.FalsePositiveRate}); err != nil {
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
	f.recent = recent.New(o.MemTableBytes, o.FalsePositiveRate, recent.Signals{Date: f.signals.watch.send, Ticket: f.signals.urgent.send})
	f.replayed = f.recent.BeginUnseen("it waits for the store to flush what it found in its log")
	if !o.ReadOnly {
		site.YieldIfStarved()
	}
	f.life.reconciler = &reconciler{shared: &f.shared}
	f.intake.Claim = func() { f.life.claim.Do(f.claimFolder) }
	if !f.followsWrites() {
		f.intake.Stop()
	}
	return f, nil
}

// claimFolder gets the folder for collectors. It runs when the first of them has a roster to write, or else in
// Start. Either way, the store has locked its own folder by then.
func (f *Filter) claimFolder() {
	f.site.Settle(vfs.Write)
	r := f.life.reconciler
	_ = r.contain(func() error { return r.attach(false) }) // the first round will say what is wrong
}

// Abandon must be called instead of Start if the store fails to open.
func (f *Filter) Abandon() {
	f.life.claim.Do(func() {}) // which waits for a collector that is at it, and keeps later ones from it
	f.intake.Stop()
	if r := f.life.reconciler; r.folder != nil {
		r.folder.Drop(folder.Lock)
	}
}

// followsWrites reports whether there can be writes that the filter must know of.
func (f *Filter) followsWrites() bool { return !f.opts.ReadOnly && f.opts.Obstacle == nil }

// A store that has no more than so many bytes of tables gets its first round within Open, if that
// takes no longer than this. Its folder is then at rest, and a program that removes the store without
// closing it, as tests do, does not race with us.
const (
	smallStoreBytes = 1 << 20
	smallStoreWait  = 2 * time.Second
)

// closeWait is how long Close waits for a first round that is still under way. However briefly a program keeps
// its store open, the filter thus gets somewhat further each time.
const closeWait = 100 * time.Millisecond

// Start begins the background work. The store must have just been opened, and have had no write.
func (f *Filter) Start(db DB) {
	f.db = db
	ctx, cancel := context.WithCancel(context.Background())
	r := f.life.reconciler
	r.db, f.life.stop, f.life.stopped = db, cancel, ctx.Done()
	f.life.background.Go(func() { f.scrub(ctx) })
	if !f.followsWrites() {
		f.site.Settle(vfs.Read)
		f.replayed.EndInTables() // nothing will flush it, so the only round scans it
		f.life.background.Go(func() { r.runReadOnly(ctx) })
		return
	}
	f.replayed.EndQueued(db.QueueLength)
	f.intake.Claim()
	small := db.TableBytes() <= smallStoreBytes
	f.life.caughtUp = make(chan struct{})
	f.life.background.Go(func() { r.run(ctx, small, sync.OnceFunc(func() { close(f.life.caughtUp) })) })
	f.life.background.Go(func() { f.watch(ctx) })
	if small {
		f.awaitFirstRound(smallStoreWait)
	}
}

func (f *Filter) awaitFirstRound(atMost time.Duration) {
	if f.life.caughtUp == nil {
		return
	}
	select {
	case <-f.life.caughtUp:
	case <-f.life.stopped:
	case <-time.After(atMost):
	}
}

// Close stops all use of the store, calls closeStore, and closes the filter's files.
// It returns only the store's error: the next Open makes good any other.
func (f *Filter) Close(closeStore func() error) error {
	f.awaitFirstRound(closeWait)
	f.life.stop()
	f.life.mu.Lock()
	first := !f.life.closed
	f.life.closed = true
	f.life.mu.Unlock()
	f.life.background.Wait()
	if first {
		f.status.standAside(ErrClosed, false)
		defer f.life.reconciler.detach() // last, so that compactions which end meanwhile leave their rosters
	}
	return closeStore()
}

// whileOpen runs fn, which uses the store, unless Close has begun.
func (f *Filter) whileOpen(fn func()) {
	f.life.mu.RLock()
	defer f.life.mu.RUnlock()
	if !f.life.closed {
		fn()
	}
}

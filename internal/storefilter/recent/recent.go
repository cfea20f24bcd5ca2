// Package recent remembers the keys of a store that its filter file may lack, because
// no table that the filter covers has them yet.
//
// # Terms
//
// A generation is a small filter in memory. A write enters the newest one before the
// store can make it visible, and reports its sequence number when it has ended.
//
// A sealed generation takes no more writes, and is drained once its own have ended.
// The mark is a sequence number up to which all writes are flushed. A drained
// generation that lies below the mark may be dropped, once the filter covers a
// listing of the tables that was made after the mark was read.
//
// A blind generation has no filter, and answers "maybe" for every key. Writes go into
// one when the others have reached their limit, which is what bounds the memory.
//
// An ingest brings keys that we never see. The set is blind from before it begins until
// the filter covers its tables. The opening of a store counts as one.
//
// No lock here is held while anyone waits for the disk.
package recent

import (
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"
)

// MaxGenerations bounds the generations that have a filter. Two blind ones may come on top.
const MaxGenerations = 8

// A Set is a store's generations. Its methods are safe for concurrent use, but there
// may be only one Ticket at a time.
type Set struct {
	view atomic.Pointer[[]bloom] // nil while the set is blind
	_    cpu.CacheLinePad

	smallest, largest int // keys in a generation
	keysPerBlock      int
	hurry             func()

	mu          sync.Mutex
	generations []*generation // the oldest first
	lastUsed    int           // keys in the one that was dropped last
	mark        uint64
	flushes     uint64
	ingests     struct{ begun, ended, covered uint64 }
}

// New returns the set of a store that has just been opened. It calls hurry, which must
// not block, whenever a Ticket should be taken soon.
func New(memTableBytes uint64, rate float64, hurry func()) *Set {
	s := &Set{smallest: int(max(memTableBytes/512, 1<<16)), largest: int(max(memTableBytes/64, 1<<20)), keysPerBlock: keysPerBlock(rate), hurry: hurry}
	s.ingests.begun, s.ingests.ended = 1, 1
	return s
}

// An Answer is what a set knows of a key.
type Answer uint8

// The answers.
const (
	No Answer = iota
	Maybe
	Blind
)

// Lookup asks for the key with this hash. It takes no lock.
func (s *Set) Lookup(hash uint64) Answer {
	view := s.view.Load()
	if view == nil {
		return Blind
	}
	if len(*view) > 0 {
		p := patternOf(hash)
		for _, b := range *view {
			if b.blockAt(hash).has(&p) {
				return Maybe
			}
		}
	}
	return No
}

// publish shows the generations to lookups. The caller holds mu.
func (s *Set) publish() {
	if s.ingests.covered < s.ingests.begun || slices.ContainsFunc(s.generations, (*generation).blind) {
		s.view.Store(nil)
		return
	}
	view := make([]bloom, len(s.generations))
	for i, g := range s.generations {
		view[i] = g.bloom
	}
	s.view.Store(&view)
}

// A Write is a write that has entered a generation.
type Write struct {
	set    *Set
	into   *generation
	unused int // of the room that it has reserved
}

// Begin starts a write of up to so many keys.
func (s *Set) Begin(keys int) Write {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.newest()
	if g == nil || g.sealed || !g.blind() && g.room < keys {
		g = s.startGeneration(keys)
	}
	g.writers++
	g.room -= keys
	return Write{s, g, keys}
}

func (s *Set) newest() *generation {
	if len(s.generations) == 0 {
		return nil
	}
	return s.generations[len(s.generations)-1]
}

// startGeneration goes by the last one: a little larger than what that held, and twice as large
// if it was full. A sparse one would cost each write a page fault.
func (s *Set) startGeneration(keys int) *generation {
	want := s.lastUsed + s.lastUsed/4
	if old := s.newest(); old != nil && !old.blind() {
		if want = (old.capacity - old.room) * 5 / 4; !old.sealed {
			want = 2 * old.capacity
		}
		old.sealed = true
	}
	g := &generation{bornWith: s.flushes}
	if len(s.generations) < MaxGenerations {
		g.capacity = max(min(want, s.largest), s.smallest, keys)
		g.bloom, g.room = make(bloom, g.capacity/s.keysPerBlock+1), g.capacity
	}
	s.generations = append(s.generations, g)
	if s.publish(); s.crowded() {
		s.hurry()
	}
	return g
}

func (s *Set) crowded() bool { return len(s.generations) > MaxGenerations-3 }

// Add adds the keys with these hashes.
func (w *Write) Add(hashes ...uint64) {
	b := w.into.bloom
	if b == nil {
		return
	}
	for _, hash := range hashes { // these loads wait for memory side by side, as the adds cannot
		b.blockAt(hash)[0].Load()
	}
	for _, hash := range hashes {
		if p := patternOf(hash); b.add(&p) {
			w.unused--
		}
	}
}

// End says that the store has given the write's first key a sequence number, or will
// never have the write.
func (w *Write) End(seq uint64) {
	s, g := w.set, w.into
	s.mu.Lock()
	defer s.mu.Unlock()
	g.writers, g.room, g.lastSeq = g.writers-1, g.room+w.unused, max(g.lastSeq, seq)
	if g.blind() && g.drained() {
		s.hurry()
	}
}

// BeginIngest makes the set blind.
func (s *Set) BeginIngest() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ingests.begun++
	s.publish()
}

// EndIngest says that an ingest has returned, with or without an error.
func (s *Set) EndIngest() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ingests.ended++
	s.hurry()
}

// Flushed says that a flush has ended, and that all writes up to seq are in tables.
func (s *Set) Flushed(seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mark, s.flushes = max(s.mark, seq), s.flushes+1
}

// A Status describes a set.
type Status struct {
	Generations int
	Bytes       uint64
	Ingesting   bool // it is blind for that reason
	Overrun     bool // it is blind since it ran out of generations
}

// Status returns the present figures.
func (s *Set) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{Generations: len(s.generations), Ingesting: s.ingests.covered < s.ingests.begun}
	for _, g := range s.generations {
		status.Bytes += uint64(len(g.bloom)) * blockBytes
		status.Overrun = status.Overrun || g.blind()
	}
	return status
}

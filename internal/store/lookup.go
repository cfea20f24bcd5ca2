package store

import (
	"runtime"
	"runtime/debug"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// Lookup reports whether a key may be present. Most lookups take no lock. For the others it
// calls undecided, which may go by Contains.
//
// It may read a segment that is being changed, or even unmapped. The latch tells afterwards
// that the answer is void, and so does a fault. All this is one function, since each call here
// would add a twentieth to the time.
func (s *Store) Lookup(key []byte, undecided func(fingerprint uint64) bool) (maybe bool) {
	var l struct { // one variable, so that the deferred function takes one pointer
		fingerprint    uint64
		undecided      func(uint64) bool
		fatal, decided bool
	}
	l.undecided = undecided
	sum := xxhash.Sum64(key)
	l.fingerprint = s.space.Scale(layout.Mix(sum, s.space.Seed))
	l.fatal = debug.SetPanicOnFault(true)
	defer func() {
		if !l.decided {
			debug.SetPanicOnFault(l.fatal)
			onlyFaults(recover())
			maybe = l.undecided(l.fingerprint)
		}
	}()
	if verdict := s.directory.Probe(l.fingerprint); verdict != table.Undecided && s.canary.alive() {
		maybe, l.decided = verdict == table.Present, true
		debug.SetPanicOnFault(l.fatal)
	}
	return maybe
}

// onlyFaults lets a read without the latch fail in any way that another program's bytes could
// cause. If the cause is a bug, the read with the latch will panic again.
func onlyFaults(recovered any) {
	if _, ok := recovered.(runtime.Error); recovered != nil && !ok {
		panic(recovered)
	}
}

// ProbeAll sets verdicts[i] to the verdict on fingerprints[i], and fetches their memory side by side.
func (s *Store) ProbeAll(fingerprints []uint64, verdicts []table.Verdict) {
	s.readAhead(fingerprints, 0)
	alive := false
	unfaulted(func() {
		s.directory.Prefetch(fingerprints)
		s.directory.ProbeAll(fingerprints, verdicts)
		alive = s.canary.alive()
	})
	for i := 0; !alive && i < len(fingerprints); i++ {
		verdicts[i] = table.Undecided
	}
}

// MayContain is Lookup for a fingerprint. In doubt it reports true.
func (s *Store) MayContain(fingerprint uint64) bool {
	verdict := table.Undecided
	unfaulted(func() {
		if v := s.directory.Probe(fingerprint); s.canary.alive() {
			verdict = v
		}
	})
	if verdict != table.Undecided {
		return verdict == table.Present
	}
	maybe, _ := s.Contains(fingerprint)
	return maybe
}

// glance runs a lookup in segment i, and returns the segment's state. It takes the latch only
// if it must.
func (s *Store) glance(i int, lookUp func()) State {
	g, alive := s.verified(i), false
	if seen := g.peek(); seen.optimistic() && unfaulted(func() { lookUp(); alive = s.canary.alive() }) && alive && g.peek() == seen {
		return Sound
	}
	return s.read(i, lookUp).state()
}

// Contains looks up a fingerprint, and always decides. In doubt it reports true. If the store
// has been closed or replaced, it also reports that it is gone.
func (s *Store) Contains(fingerprint uint64) (maybe, gone bool) {
	p := s.directory.Place(fingerprint)
	state := s.glance(p.Table, func() { maybe = s.table(p.Table).Contains(p.Bucket, p.Remainder) })
	if s.tidies {
		s.tidy(p)
	}
	return maybe || state != Sound, state == closed
}

// Count is like Contains, and returns the number of copies, or 1 in doubt.
func (s *Store) Count(fingerprint uint64) (copies int, gone bool) {
	p := s.directory.Place(fingerprint)
	if state := s.glance(p.Table, func() { copies = s.table(p.Table).Count(p.Bucket, p.Remainder) }); state != Sound {
		return 1, state == closed
	}
	return copies, false
}

// tidy lets the policy clean up after a lookup, if that means no waiting.
func (s *Store) tidy(p table.Place) {
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	if s.refusal != nil || s.memory.exhausted() {
		return
	}
	g := s.segment(p.Table)
	held, ok := g.tryLock()
	if !ok {
		return
	}
	if held.state() == Sound {
		if err := s.guarded(p.Table, func() {
			s.editor.Tidy(s.table(p.Table), p.Bucket)
			s.noteTouched(p.Table)
		}); err != nil {
			held = s.giveUp(p.Table, held, err)
		}
	}
	g.unlock(held)
}

package store

import (
	"runtime"

	"github.com/graveyard-filter/graveyard/internal/table"
)

// Directory returns what probes the store. A probe answers most lookups; where it
// is undecided, Contains does. The store must be kept reachable during a probe,
// for the mapping to stay readable even if the store is closed meanwhile.
func (s *Store) Directory() *table.Directory { return &s.directory }

// MayContain looks up a fingerprint. In doubt it reports true.
func (s *Store) MayContain(fingerprint uint64) bool {
	verdict := s.directory.Probe(fingerprint)
	runtime.KeepAlive(s)
	if verdict == table.Undecided {
		maybe, _ := s.Contains(fingerprint)
		return maybe
	}
	return verdict == table.Present
}

// Contains looks up a fingerprint. In doubt it reports true. If the store has been
// closed or replaced, it also reports that it is gone.
func (s *Store) Contains(fingerprint uint64) (maybe, gone bool) {
	p := s.directory.Place(fingerprint)
	g, t := s.verified(p.Table), s.table(p.Table)
	if seen := g.peek(); seen.optimistic() {
		maybe = t.Contains(p.Bucket, p.Remainder)
		runtime.KeepAlive(s)
		if g.peek() == seen {
			return maybe, false
		}
	}
	state := g.share().state()
	maybe = state != Sound || t.Contains(p.Bucket, p.Remainder)
	g.unshare()
	if s.tidies {
		s.tidy(p)
	}
	return maybe, state == closed
}

// Count is like Contains, and returns the number of copies, or 1 in doubt.
func (s *Store) Count(fingerprint uint64) (copies int, gone bool) {
	p := s.directory.Place(fingerprint)
	g := s.verified(p.Table)
	state := g.share().state()
	defer g.unshare()
	if state != Sound {
		return 1, state == closed
	}
	return s.table(p.Table).Count(p.Bucket, p.Remainder), false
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
		s.editor.Tidy(s.table(p.Table), p.Bucket)
		s.noteTouched(g)
	}
	g.unlock(held)
}

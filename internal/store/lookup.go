package store

import (
	"runtime"

	"github.com/graveyard-filter/graveyard/internal/layout"
)

// An Answer is the result of a lookup.
type Answer uint8

// The answers.
const (
	No Answer = iota
	Maybe
	// Gone means that the store has been closed or replaced.
	Gone
)

// Contains looks up a fingerprint.
func (s *Store) Contains(fingerprint uint64) Answer {
	p := s.splitter.Place(fingerprint)
	g := &s.segments[p.Segment]
	if seen := g.peek(); seen.optimistic() {
		answer := No
		if s.table(p.Segment).Contains(p.Bucket, p.Remainder) {
			answer = Maybe
		}
		if g.peek() == seen {
			runtime.KeepAlive(s) // and with it the mapping, even if it was closed meanwhile
			return answer
		}
	}
	return s.containsLatched(p)
}

func (s *Store) containsLatched(p layout.Place) Answer {
	g := s.verified(p.Segment)
	answer := Maybe
	switch g.share().state() {
	case Sound:
		if !s.table(p.Segment).Contains(p.Bucket, p.Remainder) {
			answer = No
		}
	case closed:
		answer = Gone
	}
	g.unshare()
	if s.tidies {
		s.tidy(p)
	}
	return answer
}

// Count returns the number of copies of a fingerprint, or 1 in doubt.
func (s *Store) Count(fingerprint uint64) (copies int, gone bool) {
	p := s.splitter.Place(fingerprint)
	g := s.verified(p.Segment)
	state := g.share().state()
	defer g.unshare()
	if state != Sound {
		return 1, state == closed
	}
	return s.table(p.Segment).Count(p.Bucket, p.Remainder), false
}

// Prefetch starts to load the memory that an operation on a fingerprint needs.
func (s *Store) Prefetch(fingerprint uint64) {
	p := s.splitter.Place(fingerprint)
	s.table(p.Segment).Prefetch(p.Bucket)
}

// tidy lets the policy clean up after a lookup, if that means no waiting.
func (s *Store) tidy(p layout.Place) {
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	if s.refusal != nil || s.memory.exhausted() {
		return
	}
	g := &s.segments[p.Segment]
	seen, ok := g.tryLock()
	if !ok {
		return
	}
	if seen.state() == Sound {
		s.editor.Tidy(s.table(p.Segment), p.Bucket)
		s.noteTouched(g)
	}
	g.unlock()
}

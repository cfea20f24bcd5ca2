package store

import (
	"runtime/debug"

	"github.com/graveyard-filter/graveyard/internal/table"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// Probe answers most lookups, and takes no lock. Where it is undecided, Contains is not.
//
// It may read a segment that is being changed, or even unmapped. The latch tells afterwards
// that the answer is void, and a fault only makes it undecided.
func (s *Store) Probe(fingerprint uint64) (verdict table.Verdict) {
	const faulted = table.Undecided + 1
	verdict = faulted
	fatal := debug.SetPanicOnFault(true)
	defer func() {
		if debug.SetPanicOnFault(fatal); verdict == faulted { // the test spares most lookups a call
			verdict = table.Undecided
			onlyFaults(recover())
		}
	}()
	if v := s.directory.Probe(fingerprint); s.canary.alive() {
		return v
	}
	return table.Undecided
}

func onlyFaults(recovered any) {
	if recovered != nil && !vfs.IsFault(recovered) {
		panic(recovered)
	}
}

// ProbeAll sets verdicts[i] to Probe(fingerprints[i]), and fetches their memory side by side.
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

// MayContain looks up a fingerprint. In doubt it reports true.
func (s *Store) MayContain(fingerprint uint64) bool {
	if verdict := s.Probe(fingerprint); verdict != table.Undecided {
		return verdict == table.Present
	}
	maybe, _ := s.Contains(fingerprint)
	return maybe
}

// Contains looks up a fingerprint under its latch. In doubt it reports true. If the store
// has been closed or replaced, it also reports that it is gone.
func (s *Store) Contains(fingerprint uint64) (maybe, gone bool) {
	p := s.directory.Place(fingerprint)
	state := s.read(p.Table, func() { maybe = s.table(p.Table).Contains(p.Bucket, p.Remainder) }).state()
	if s.tidies {
		s.tidy(p)
	}
	return maybe || state != Sound, state == closed
}

// Count is like Contains, and returns the number of copies, or 1 in doubt.
func (s *Store) Count(fingerprint uint64) (copies int, gone bool) {
	p := s.directory.Place(fingerprint)
	if state := s.read(p.Table, func() { copies = s.table(p.Table).Count(p.Bucket, p.Remainder) }).state(); state != Sound {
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

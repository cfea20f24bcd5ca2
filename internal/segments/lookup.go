package segments

import (
	"runtime"
	"runtime/debug"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// A Fallback answers a lookup that cannot be decided without a latch. It may go by Contains.
type Fallback interface {
	Contains(fingerprint uint64) bool
}

// Lookup reports whether a key may be present. Most lookups take no lock. For the others it
// asks fallback.
//
// It may read a segment that is being changed, or even unmapped. The latch tells afterwards
// that the answer is void, and so does a fault. All this is one function, since each call here
// would add a twentieth to the time.
func (s *Set) Lookup(key []byte, fallback Fallback) (maybe bool) {
	var l struct { // one variable, so that the deferred function takes one pointer
		fingerprint    uint64
		fallback       Fallback
		fatal, decided bool
	}
	l.fallback = fallback
	sum := xxhash.Sum64(key)
	l.fingerprint = s.space.Scale(layout.Mix(sum, s.space.Seed))
	l.fatal = debug.SetPanicOnFault(true)
	defer func() {
		if !l.decided {
			debug.SetPanicOnFault(l.fatal)
			onlyFaults(recover())
			maybe = l.fallback.Contains(l.fingerprint)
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
func (s *Set) ProbeAll(fingerprints []uint64, verdicts []table.Verdict) {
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
func (s *Set) MayContain(fingerprint uint64) bool {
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
func (s *Set) glance(i int, lookUp func()) State {
	g, alive := s.verified(i), false
	if seen := g.peek(); seen.optimistic() && unfaulted(func() { lookUp(); alive = s.canary.alive() }) && alive && g.peek() == seen {
		return Sound
	}
	return s.read(i, lookUp).state()
}

// Contains looks up a fingerprint, and always decides. In doubt it reports true. If the set
// has been closed, it also reports that it is gone.
func (s *Set) Contains(fingerprint uint64) (maybe, gone bool) {
	p := s.directory.Place(fingerprint)
	state := s.glance(p.Table, func() { maybe = s.table(p.Table).Contains(p.Bucket, p.Remainder) })
	return maybe || state != Sound, state == closed
}

// Count is like Contains, and returns the number of copies, or 1 in doubt.
func (s *Set) Count(fingerprint uint64) (copies int, gone bool) {
	p := s.directory.Place(fingerprint)
	if state := s.glance(p.Table, func() { copies = s.table(p.Table).Count(p.Bucket, p.Remainder) }); state != Sound {
		return 1, state == closed
	}
	return copies, false
}

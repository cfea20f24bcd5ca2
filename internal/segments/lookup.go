package segments

import (
	"runtime"
	"runtime/debug"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/segments/buffer"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// A Fallback answers a lookup that cannot be decided without a latch. It may go by Contains.
type Fallback interface {
	Contains(fingerprint uint64) bool
}

// SetFallback must come before others can see the set.
func (s *Set) SetFallback(f Fallback) { s.fallback = f }

// Lookup reports whether a key may be present. Most lookups take no lock. For the others it
// asks the fallback, which must be set.
//
// It may read a segment that is being changed, or even unmapped. The latch tells afterwards
// that the answer is void, and so does a fault.
//
// Every instruction here counts. A lookup mostly waits for memory, and the processor begins the next
// one meanwhile only if both fit its window. The guard against faults takes some 50, so all this is
// one function, and it hashes a short key by itself.
func (s *Set) Lookup(key []byte) (maybe bool) {
	var l struct { // one variable, so that the deferred function takes one pointer
		set            *Set
		fingerprint    uint64
		fatal, decided bool
	}
	l.set = s // and read from there after each call, which spares the compiler a copy of its own

	var sum uint64
	if len(key) < layout.ShortKey {
		if sum = layout.ShortBegin(key); len(key) >= 16 {
			sum = layout.ShortWord(layout.ShortWord(sum, key), key[8:16])
		}
		if len(key)%16 != 0 {
			sum = layout.ShortRest(sum, key)
		}
		sum = layout.ShortEnd(sum)
	} else {
		sum = xxhash.Sum64(key)
	}
	s = l.set
	l.fingerprint = s.space.Scale(layout.Mix(sum, s.space.Seed))

	l.fatal = debug.SetPanicOnFault(true)
	defer func() {
		if !l.decided {
			debug.SetPanicOnFault(l.fatal)
			onlyFaults(recover())
			maybe = l.set.fallback.Contains(l.fingerprint)
		}
	}()
	s = l.set
	var verdict table.Verdict
	if b := s.buffer.Load(); b == nil { // this is probe, which the compiler would not inline
		verdict = s.directory.Probe(l.fingerprint)
	} else {
		verdict = s.probeBeside(b, l.fingerprint)
	}
	if verdict != table.Undecided && l.set.canary.alive() {
		maybe, l.decided = verdict == table.Present, true
		debug.SetPanicOnFault(l.fatal)
	}
	return maybe
}

// probe looks up a fingerprint without its latch. It may fault.
func (s *Set) probe(fingerprint uint64) table.Verdict {
	if b := s.buffer.Load(); b != nil {
		return s.probeBeside(b, fingerprint)
	}
	return s.directory.Probe(fingerprint)
}

// probeBeside takes the table's verdict if the buffer has no change to the fingerprint. A sweep moves
// changes from the one to the other, so the latch must stay as it is over both looks. So must the buffer,
// as the memory of an earlier one may hold anything.
func (s *Set) probeBeside(b *buffer.Buffer, fingerprint uint64) table.Verdict {
	i := s.directory.Table(fingerprint)
	if i >= s.count {
		return table.Undecided
	}
	guard := s.directory.Guard(i)
	seen := guard.Load()
	if changed, verdict := b.MayHold(i, fingerprint), s.directory.Probe(fingerprint); !changed && guard.Load() == seen && s.buffer.Load() == b {
		return verdict
	}
	return table.Undecided
}

// copies counts a fingerprint in a sound segment, under its latch.
func (s *Set) copies(p table.Place, fingerprint uint64) int {
	copies := s.table(p.Table).Count(p.Bucket, p.Remainder)
	if b := s.buffer.Load(); b != nil {
		copies += b.Copies(p.Table, fingerprint)
	}
	return max(copies, 0)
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
		if b := s.buffer.Load(); b == nil {
			s.directory.ProbeAll(fingerprints, verdicts)
		} else {
			for _, fingerprint := range fingerprints {
				b.Fetch(min(s.directory.Table(fingerprint), s.count-1), fingerprint)
			}
			for i, fingerprint := range fingerprints {
				verdicts[i] = s.probeBeside(b, fingerprint)
			}
		}
		alive = s.canary.alive()
	})
	for i := 0; !alive && i < len(fingerprints); i++ {
		verdicts[i] = table.Undecided
	}
}

// MayContain is Lookup for a fingerprint, with Contains as its fallback.
func (s *Set) MayContain(fingerprint uint64) (maybe bool) {
	fatal, decided := debug.SetPanicOnFault(true), false
	defer func() {
		if debug.SetPanicOnFault(fatal); !decided {
			onlyFaults(recover())
			maybe, _ = s.Contains(fingerprint)
		}
	}()
	verdict := s.probe(fingerprint)
	decided = verdict != table.Undecided && s.canary.alive()
	return verdict == table.Present
}

// glance runs a lookup in the table of segment i, without the latch. It reports whether that has told all.
func (s *Set) glance(i int, lookUp func()) bool {
	g, alive := s.verified(i), false
	seen := g.peek()
	if b := s.buffer.Load(); !seen.optimistic() || b != nil && b.HasChanges(i) {
		return false
	}
	return unfaulted(func() { lookUp(); alive = s.canary.alive() }) && alive && g.peek() == seen
}

// Contains looks up a fingerprint, and always decides. In doubt it reports true. If the set
// has been closed, it also reports that it is gone.
func (s *Set) Contains(fingerprint uint64) (maybe, gone bool) {
	p := s.directory.Place(fingerprint)
	inTable := func() { maybe = s.table(p.Table).Contains(p.Bucket, p.Remainder) }
	if s.glance(p.Table, inTable) {
		return maybe, false
	}
	state := s.read(p.Table, func() {
		if b := s.buffer.Load(); b != nil && b.MayHold(p.Table, fingerprint) {
			maybe = s.copies(p, fingerprint) > 0
		} else {
			inTable()
		}
	}).state()
	return maybe || state != Sound, state == closed
}

// Count is like Contains, and returns the number of copies, or 1 in doubt.
func (s *Set) Count(fingerprint uint64) (copies int, gone bool) {
	p := s.directory.Place(fingerprint)
	if s.glance(p.Table, func() { copies = s.table(p.Table).Count(p.Bucket, p.Remainder) }) {
		return copies, false
	}
	if state := s.read(p.Table, func() { copies = s.copies(p, fingerprint) }).state(); state != Sound {
		return 1, state == closed
	}
	return copies, false
}

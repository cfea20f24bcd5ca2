package recent

import "slices"

// A Ticket says what a set may forget, once the filter covers a listing of the tables
// that is made after the ticket.
type Ticket struct {
	// Ingested says that the listing must also have the tables of the ingests so far,
	// which may be waiting among the memtables.
	Ingested bool
	// Overdue says that some generation should not wait for the mark, which can lag
	// for good. The caller should flush, and then call Flushed.
	Overdue bool

	flushed, unflushed []*generation // drained
	ingests            uint64
}

// Flushed says that a flush which began after the ticket has finished.
func (t *Ticket) Flushed() { t.flushed, t.unflushed = append(t.flushed, t.unflushed...), nil }

// StillQueued says that the tables of the ingests may not be in the listing.
func (t *Ticket) StillQueued() { t.ingests = 0 }

// Ticket seals the newest generation if some of it may be flushed, and notes how far
// all is. If exact is set, no key that has been flushed may stay in a generation.
func (s *Set) Ticket(exact bool) *Ticket {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seal()
	t := &Ticket{}
	if s.ingests.ended == s.ingests.begun {
		t.Ingested, t.ingests = s.ingests.covered < s.ingests.ended, s.ingests.ended
	}
	for _, g := range s.generations {
		switch {
		case !g.drained():
		case g.lastSeq <= s.mark:
			t.flushed = append(t.flushed, g)
		default:
			t.unflushed = append(t.unflushed, g)
			t.Overdue = t.Overdue || g.blind() || g.bornWith < s.flushes && (exact || len(s.generations) >= MaxGenerations)
		}
	}
	return t
}

func (s *Set) seal() {
	switch g := s.newest(); {
	case g == nil || g.sealed:
	case g.blind():
		// While rounds fail, sealing each time would pile blind generations up.
		g.sealed = !slices.ContainsFunc(s.generations, func(old *generation) bool { return old.blind() && old.sealed })
	default:
		g.sealed = g.bornWith < s.flushes || g.writers == 0 && g.lastSeq <= s.mark
	}
}

// Redeem forgets what a ticket allows.
func (s *Set) Redeem(t *Ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range t.flushed {
		s.lastUsed = g.capacity - g.room
	}
	s.generations = slices.DeleteFunc(s.generations, func(g *generation) bool { return slices.Contains(t.flushed, g) })
	s.ingests.covered = max(s.ingests.covered, t.ingests)
	s.publish()
}

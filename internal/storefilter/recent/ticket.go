package recent

import "slices"

// This file has the way of a generation to its end: dated, flushed, named by a ticket, dropped.

// Flushed says that so many entries have left the queue, and are in tables. The store must call
// it under the same hold of its mutex as it shortens the queue. Too low a count is safe.
func (s *Set) Flushed(entries int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flushed += uint64(entries)
	s.signal()
}

func (s *Set) flushedSoFar() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.flushed
}

// lastEntry returns the number of the queue's last entry, or at worst a higher one.
//
// The count is read after the length. A flush in between then makes the sum too high, which is
// safe, but may mean a wait for a flush that never comes. So it tries again.
func (s *Set) lastEntry(queueLength func() int) uint64 {
	for tries := 0; ; tries++ {
		before := s.flushedSoFar()
		length := uint64(queueLength())
		if after := s.flushedSoFar(); after == before || tries == 3 {
			return after + length
		}
	}
}

func (g *generation) awaitsDate() bool { return g.writers == 0 && g.due == undated }

// A look at the queue can hold the store's mutex for milliseconds. So each of the next three calls queueLength only
// if a generation needs its date. One that still takes writes would only need another.

// Date dates each generation that has no write under way.
func (s *Set) Date(queueLength func() int) {
	s.date(queueLength, func(*generation) bool { return true })
}

// DateRetired is Date for the retired generations.
func (s *Set) DateRetired(queueLength func() int) { s.date(queueLength, s.retired) }

// DateQuiet is Date for those too, and for any that has had no write since the last DateQuiet.
func (s *Set) DateQuiet(queueLength func() int) {
	s.date(queueLength, func(g *generation) bool {
		quiet := g.enteredWhenSeen == g.entered
		g.enteredWhenSeen = g.entered
		return quiet || s.retired(g)
	})
}

func (s *Set) date(queueLength func() int, chosen func(*generation) bool) {
	entered := map[*generation]uint64{}
	s.mu.Lock()
	for _, g := range s.generations {
		if chosen(g) && g.awaitsDate() {
			entered[g] = g.entered
		}
	}
	s.mu.Unlock()
	if len(entered) == 0 {
		return
	}

	last := s.lastEntry(queueLength)
	s.mu.Lock()
	defer s.mu.Unlock()
	for g, before := range entered {
		if g.entered == before { // a later write may be in a later entry
			g.due = min(g.due, last)
		}
	}
	s.signal()
}

// ExpectFlush is Date for a caller that is about to flush the whole queue. It retires first, so
// that the keys so far do not have to wait for those that come after that flush.
func (s *Set) ExpectFlush(queueLength func() int) {
	s.mu.Lock()
	if g := s.current[writes]; g != nil {
		s.retireIfRoomy(g)
	}
	s.mu.Unlock()
	s.Date(queueLength)
}

// A Ticket names the generations that a set may drop, once the filter covers a listing
// of the tables that is made after the ticket.
type Ticket []*generation

// Ticket names all that are in tables. It retires those, and any other that has seen a flush.
func (s *Set) Ticket() (t Ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.generations {
		if s.inTables(g) {
			s.retire(g)
			t = append(t, g)
		} else if g.flushedAtBirth < s.flushed {
			s.retireIfRoomy(g)
		}
	}
	return t
}

// Redeem drops the generations of a ticket.
func (s *Set) Redeem(t Ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.generations = slices.DeleteFunc(s.generations, func(g *generation) bool { return slices.Contains(t, g) })
	s.publish()
	s.signal()
}

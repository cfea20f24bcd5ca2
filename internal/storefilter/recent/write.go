package recent

import "slices"

// A Write is a write or an ingest that has entered a generation.
type Write struct {
	set    *Set
	into   *generation
	unused int // of the room that it has reserved
}

// Begin starts a write of up to so many keys.
func (s *Set) Begin(keys int) Write {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.begin(writes, keys)
}

// BeginIngest is Begin for an ingest. It reports false if there is no room for that. There is always room for
// a batch, as it takes far more memory itself than its keys do here.
func (s *Set) BeginIngest(keys uint64) (_ Write, fits bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The generations that are larger than usual may together be as large as four.
	spare := 4 * s.largest
	for _, g := range s.generations {
		if g.capacity > s.largest && !g.blind() {
			spare -= g.capacity
		}
	}
	if keys > uint64(max(s.largest, spare)) {
		return Write{}, false
	}
	if !s.current[ingests].hasRoom(int(keys)) && !s.makeRoom() {
		return Write{}, false
	}
	return s.begin(ingests, int(keys)), true
}

// BeginUnseen starts something whose keys are unknown. The set is blind until that is
// covered, and its Status says why.
func (s *Set) BeginUnseen(why string) Write {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := &generation{source: ingests, whyBlind: why, writers: 1}
	s.add(g)
	return Write{set: s, into: g}
}

func (g *generation) hasRoom(keys int) bool { return g != nil && g.room >= keys }

func (s *Set) begin(from source, keys int) Write {
	g := s.current[from]
	if !g.hasRoom(keys) {
		g = s.startGeneration(from, keys)
		defer s.signal()
	}
	g.writers, g.entered, g.room = g.writers+1, g.entered+1, g.room-keys
	return Write{s, g, keys}
}

func (s *Set) startGeneration(from source, keys int) *generation {
	want := s.nextCapacity[from]
	if full := s.current[from]; full != nil {
		want = 2 * full.capacity
	}
	// No flush will retire this one while they are so many. The longer it lasts, the rarer are tickets.
	if s.sighted()+1 >= MaxGenerations/2 && want > s.smallest {
		want = s.largest
	}
	if !s.makeRoom() {
		s.forgetOldestWrites()
	}
	g := &generation{source: from, capacity: max(min(want, s.largest), s.smallest, keys), flushedAtBirth: s.flushed}
	g.bloom, g.room = make(bloom, g.capacity/s.keysPerBlock+1), g.capacity
	if !s.closed {
		s.current[from] = g
	}
	s.add(g)
	return g
}

// makeRoom reports whether there is room for one more generation. To that end it forgets those that are in
// tables. The set is then blind, but only until the next round.
func (s *Set) makeRoom() bool {
	for _, g := range s.generations {
		if s.sighted() >= MaxGenerations && !g.blind() && s.inTables(g) {
			s.forget(g)
		}
	}
	return s.sighted() < MaxGenerations
}

// forgetOldestWrites forgets a generation that is not in tables yet. The set is then blind until the store flushes,
// which may be never. So it does that only if writes alone have used up the generations: then a flush is near.
// A generation with a write under way does not count, as that write holds on to its memory anyway.
func (s *Set) forgetOldestWrites() {
	var idle []*generation
	for _, g := range s.generations {
		if g.source == writes && !g.blind() && g.writers == 0 {
			idle = append(idle, g)
		}
	}
	for _, g := range idle[:max(len(idle)+1-MaxGenerations, 0)] {
		s.forget(g)
	}
}

func (s *Set) forget(g *generation) {
	s.retire(g)
	g.bloom, g.whyBlind = nil, "writes have outrun it, and it is catching up"
}

func (s *Set) add(g *generation) {
	if s.closed {
		return
	}
	s.mergeBlind(true)
	s.mergeBlind(false)
	s.generations = append(s.generations, g)
	s.publish()
}

// mergeBlind keeps blind generations from piling up while no round succeeds. It makes one of
// the dated ones, or of the others. That is a new one, which no ticket names.
func (s *Set) mergeBlind(dated bool) {
	var merged []*generation
	for _, g := range s.generations {
		if g.blind() && g.writers == 0 && dated == (g.due != undated) {
			merged = append(merged, g)
		}
	}
	if len(merged) < 2 {
		return
	}
	all := &generation{source: ingests}
	for _, g := range merged {
		all.due, all.whyBlind = max(all.due, g.due), g.whyBlind
	}
	s.generations = append(slices.DeleteFunc(s.generations, func(g *generation) bool { return slices.Contains(merged, g) }), all)
}

// Add adds the keys with these hashes.
func (w *Write) Add(hashes ...uint64) {
	b := w.into.bloom
	b.fetch(hashes)
	for _, hash := range hashes {
		if p := patternOf(hash); b.add(&p) {
			w.unused--
		}
	}
}

// End says that the write's keys are somewhere in the queue or in tables, or will never be.
func (w *Write) End() { w.end(undated) }

// EndInTables is End for keys that are in tables, or will never be in the store.
func (w *Write) EndInTables() { w.end(0) }

// EndQueued is End for keys that are not in the queue's last entry, such as those that Open has replayed.
func (w *Write) EndQueued(queueLength func() int) { w.end(w.set.lastEntry(queueLength) - 1) }

func (w *Write) end(due uint64) {
	s, g := w.set, w.into
	s.mu.Lock()
	defer s.mu.Unlock()
	g.writers, g.room, g.due = g.writers-1, g.room+w.unused, max(g.due, due)
	if g.writers == 0 && s.retired(g) {
		s.signal()
	}
}

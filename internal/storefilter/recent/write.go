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

// BeginIngest is Begin for an ingest. It reports false if that is too large. A batch never is,
// as it takes far more memory itself than its keys do here.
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

func (s *Set) begin(from source, keys int) Write {
	g := s.unsealed[from]
	if g == nil || g.room < keys {
		g = s.startGeneration(from, keys)
		defer s.signal()
	}
	g.writers, g.entered, g.room = g.writers+1, g.entered+1, g.room-keys
	return Write{s, g, keys}
}

func (s *Set) startGeneration(from source, keys int) *generation {
	want := s.nextCapacity[from]
	if full := s.unsealed[from]; full != nil {
		want = 2 * full.capacity
	}
	// No flush will seal this one while they are so many. The longer it lasts, the rarer are tickets.
	if s.sighted()+1 >= MaxGenerations/2 && want > s.smallest {
		want = s.largest
	}
	for s.sighted() >= MaxGenerations && s.forgetOne() {
	}
	g := &generation{source: from, capacity: max(min(want, s.largest), s.smallest, keys), flushedAtBirth: s.flushed}
	g.bloom, g.room = make(bloom, g.capacity/s.keysPerBlock+1), g.capacity
	s.unsealed[from] = g
	s.add(g)
	return g
}

// forgetOne makes a generation blind. It takes one that is in tables if it can: the next
// round ends that blindness, where any other would last until the store flushes. It takes none with
// a write under way, which holds on to the memory anyway, and reports false if that leaves none.
func (s *Set) forgetOne() bool {
	idle := slices.DeleteFunc(slices.Clone(s.generations), func(g *generation) bool { return g.blind() || g.writers > 0 })
	if len(idle) == 0 {
		return false
	}
	g := idle[max(slices.IndexFunc(idle, s.inTables), 0)]
	s.seal(g)
	g.bloom, g.whyBlind = nil, "writes have outrun it, and it is catching up"
	return true
}

func (s *Set) add(g *generation) {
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
	if g.writers == 0 && s.sealed(g) {
		s.signal()
	}
}

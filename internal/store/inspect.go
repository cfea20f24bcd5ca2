package store

import (
	"fmt"
	"sync"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// Contents is what a segment holds. Its buffers can be used again.
type Contents struct {
	State        State
	Fault        error    // what is wrong with it, if it is Damaged or Unreadable
	Fingerprints []uint64 // in ascending order, if it is Sound

	entries []table.Entry
}

// Segments returns the number of segments that the file has whole. Only with
// Salvage can that be fewer than its header says.
func (s *Store) Segments() int { return s.segments }

// Limit returns the first fingerprint that lies beyond segment i.
func (s *Store) Limit(i int) uint64 { return s.directory.Limit(i) }

// Read lists the fingerprints of segment i. The store must be read-only or frozen.
func (s *Store) Read(i int, c *Contents) (err error) {
	c.Fault, c.Fingerprints, c.entries = nil, c.Fingerprints[:0], c.entries[:0]
	c.State = s.read(i, func() { c.entries = s.table(i).AppendEntries(c.entries) }).state()
	if c.State == Sound && !s.opts.ReadOnly {
		if c.State, err = s.recheck(i, 0); err != nil {
			return err
		}
	}
	if c.State != Sound {
		c.Fault = s.faults.of(i)
		return s.Overwritten()
	}
	for _, e := range c.entries {
		fingerprint, ok := s.directory.Fingerprint(i, e)
		if !ok {
			c.State, c.Fingerprints = Damaged, c.Fingerprints[:0]
			c.Fault = fmt.Errorf("%w: bucket %d holds an impossible remainder", format.ErrCorrupt, e.Bucket())
			return nil
		}
		c.Fingerprints = append(c.Fingerprints, fingerprint)
	}
	return nil
}

// Examine is Read for a caller that wants only the number of fingerprints, and is
// several times as fast. The store must be read-only.
func (s *Store) Examine(i int, c *Contents) (count int, err error) {
	plausible := false
	if s.read(i, func() { plausible = s.directory.Plausible(i, s.table(i)) }).state() == Sound && plausible {
		c.State, c.Fault = Sound, nil
		return int(s.segment(i).Tally.Count), nil
	}
	err = s.Read(i, c)
	return len(c.Fingerprints), err
}

// VerifyAll verifies each segment that is not yet, for as long as proceed returns nil.
func (s *Store) VerifyAll(proceed func() error) error {
	defer s.Scan()()
	for i := range s.segments {
		if err := proceed(); err != nil {
			return err
		}
		s.verified(i)
	}
	return nil
}

// A SegmentStats describes one segment.
type SegmentStats struct {
	State             State
	Count, Tombstones int32
	version           uint32 // of the latch when this was worked out
}

// census remembers the stats of segments that have not changed since.
type census struct {
	censusMu sync.Mutex
	stats    []SegmentStats
}

// EachSegment calls fn with the stats of every segment, which it verifies. Of a
// closed store it reports what it last knew, if anything.
func (s *Store) EachSegment(fn func(SegmentStats)) {
	s.censusMu.Lock()
	defer s.censusMu.Unlock()
	if s.stats == nil {
		s.stats = make([]SegmentStats, s.segments)
	}
	defer s.ScanFor(len(s.stats))()
	for i := range s.stats {
		g, known := s.verified(i), &s.stats[i]
		if g.peek().version() != known.version {
			var now SegmentStats
			seen := s.read(i, func() { now.Count, now.Tombstones = g.Tally.Count, int32(s.table(i).Tombstones()) })
			if now.State, now.version = seen.state(), seen.version(); now.State != closed {
				*known = now
			}
		}
		fn(*known)
	}
}

// Activity describes the writing that a store has done.
type Activity struct {
	LogBytes, DirtyBytes      uint64
	Checkpoints, BytesWritten uint64
}

// Activity returns the present figures.
func (s *Store) Activity() Activity {
	a := Activity{
		DirtyBytes:   uint64(s.memory.private.Load()),
		Checkpoints:  s.counters.checkpoints.Load(),
		BytesWritten: s.counters.bytesWritten.Load(),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.log != nil {
		a.LogBytes = s.log.Used()
	} else {
		a.LogBytes = s.recovery.Replayed * uint64(s.opened.RecordBytes())
	}
	return a
}

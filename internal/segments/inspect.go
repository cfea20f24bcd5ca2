package segments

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
	onDisk  []byte
	merger  merger
}

// Read lists the fingerprints of segment i. No edit may run meanwhile.
func (s *Set) Read(i int, c *Contents) (err error) {
	c.Fault, c.Fingerprints, c.entries = nil, c.Fingerprints[:0], c.entries[:0]
	c.State = s.readContents(i, &c.merger, func(t table.Table, _ int) { c.entries = t.AppendEntries(c.entries) }).state()
	if c.State == Sound && !s.readOnly {
		if c.State, err = s.recheck(i, &c.onDisk); err != nil {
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
// several times as fast. The set must be read-only.
func (s *Set) Examine(i int, c *Contents) (count int, err error) {
	plausible := false
	if s.readContents(i, &c.merger, func(t table.Table, n int) { plausible, count = s.directory.Plausible(i, t), n }).state() == Sound && plausible {
		c.State, c.Fault = Sound, nil
		return count, nil
	}
	err = s.Read(i, c)
	return len(c.Fingerprints), err
}

// VerifyAll verifies each segment that is not yet, for as long as proceed returns nil.
func (s *Set) VerifyAll(proceed func() error) error {
	defer s.Scan()()
	for i := range s.count {
		if err := proceed(); err != nil {
			return err
		}
		s.verified(i)
	}
	return nil
}

// Stored returns the number of fingerprints in the segments that are verified. No change may be waiting.
func (s *Set) Stored() (fingerprints uint64) {
	for i := range s.count {
		fingerprints += uint64(s.segment(i).Tally.Count)
	}
	return fingerprints
}

// Stats describes one segment.
type Stats struct {
	State             State
	Count, Tombstones int32
	version           uint32 // of the latch when this was worked out
}

// statsCache remembers the stats of each segment until it changes.
type statsCache struct {
	mu       sync.Mutex
	segments []Stats
}

// EachSegment calls fn with the stats of every segment, which it verifies. Of a
// closed set it reports what it last knew, if anything.
func (s *Set) EachSegment(fn func(Stats)) {
	s.stats.mu.Lock()
	defer s.stats.mu.Unlock()
	if s.stats.segments == nil {
		s.stats.segments = make([]Stats, s.count)
	}
	defer s.Scan()()
	var m merger
	for i := range s.count {
		g, known := s.verified(i), &s.stats.segments[i]
		if g.peek().version() != known.version {
			var now Stats
			seen := s.readContents(i, &m, func(t table.Table, n int) { now.Count, now.Tombstones = int32(n), int32(t.Tombstones()) })
			if now.State, now.version = seen.state(), seen.version(); now.State != closed {
				*known = now
			}
		}
		fn(*known)
	}
}

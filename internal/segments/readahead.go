package segments

import (
	"sync"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// reading decides how much of the disk a touch of a cold segment reads. That is the segment
// alone when it is verified, and after an eviction just the page. Only a scan gets the
// system's read-ahead, which can be megabytes.
type reading struct {
	unverified atomic.Int64 // segments
	scans      atomic.Int32

	mu       sync.Mutex // keeps advice from addresses that are no longer ours
	unmapped bool
}

// Scan says that most of the file is about to be read, until done is called.
func (s *Set) Scan() (done func()) {
	count := func(delta int32) {
		s.reading.mu.Lock()
		defer s.reading.mu.Unlock()
		advice := vfs.Random
		if s.reading.scans.Add(delta) > 0 {
			advice = vfs.Scan
		}
		for _, m := range s.mappings {
			if !s.reading.unmapped {
				m.Advise(0, len(m.Bytes()), advice)
			}
		}
	}
	count(+1)
	return func() { count(-1) }
}

// ScanFor is Scan if so many random operations would read a good part of the file anyway.
// Then they still take no more than two segments each from the disk.
//
// A file that is all verified is mostly cached, but may have been evicted. It gets the advice only
// for so many operations that two calls of the system are nothing beside them.
func (s *Set) ScanFor(operations int) (done func()) {
	least := max(s.count/2, 2)
	if s.reading.unverified.Load() == 0 {
		least = max(least, 8192)
	}
	if operations < least {
		return func() {}
	}
	return s.Scan()
}

// fetch asks for segment i in one read. The caller holds its latch.
func (s *Set) fetch(i int) {
	if s.reading.scans.Load() == 0 {
		s.mappings[i/regionSegments].Advise(i%regionSegments*s.segmentBytes, s.segmentBytes, vfs.Soon)
	}
}

// readAhead has the disk work on the unverified segments of a batch side by side. The batch
// has fingerprints, each shifted up by some bits.
func (s *Set) readAhead(batch []uint64, shift int) {
	if s.reading.unverified.Load() == 0 {
		return
	}
	last := -1 // a sorted batch has one segment many times in a row
	for _, x := range batch {
		i := s.directory.Place(x >> shift).Table
		if i == last || i >= s.count || s.segment(i).peek().state() != unverified {
			continue
		}
		last = i
		if g := s.segment(i); g.share().state() == unverified {
			s.fetch(i)
		}
		s.segment(i).unshare()
	}
}

package segments

import (
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/segments/buffer"
	"github.com/graveyard-filter/graveyard/internal/table"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A Set is the segments of one open file. Init prepares its zero value, and Map fills it. It must not
// be copied: its owner holds it by value, which saves each lookup a load.
type Set struct {
	// All that a lookup reads comes first. But for the buffer, it is fixed once the file is mapped.
	directory    table.Directory // has the latches
	space        layout.Space
	canary       canary
	buffer       atomic.Pointer[buffer.Buffer] // nil while no change waits
	fallback     Fallback
	count        int
	regions      [][]byte // the bytes of mappings
	segmentBytes int
	width        int
	optimistic   bool // lookups may do without their latch

	file           *filterfile.File
	header         format.Header // as it was at Init; only what never changes is used
	readOnly       bool
	sharesPages    bool // two segments lie in one of the system's pages
	policy         table.Policy
	newestSeq      uint64 // no segment can hold a later operation
	mappings       []vfs.Mapping
	canaryMappings []vfs.Mapping
	reading        reading
	closed         bool
	_              cpu.CacheLinePad

	memory Memory
	onDisk onDisk
	stats  statsCache
	faults faults
}

// Init prepares a set for a file. If readOnly is set, no segment may change once others can see the set.
func (s *Set) Init(f *filterfile.File, policy table.Policy, readOnly bool) {
	h := f.Header
	s.space, s.canary, s.segmentBytes, s.width = layout.SpaceOf(h), noCanary, h.SegmentBytes(), int(h.Width)
	s.file, s.header, s.readOnly, s.policy = f, h, readOnly, policy
	s.sharesPages = h.Segments > 1 && (h.SegmentOffset(0)|int64(s.segmentBytes))%int64(systemPageBytes) != 0
	s.memory.buffer = &s.buffer
	s.memory.limit.Store(math.MaxInt64)
}

// regionSegments limits a mapping to 1 GiB. Linux may refuse one private mapping
// that is larger than memory, but accepts the same in parts.
const regionSegments = 1 << 14

// Map maps as many segments as the file has whole. One that holds a later operation than newestSeq
// will count as damaged.
func (s *Set) Map(writable bool, newestSeq uint64) error {
	n := s.file.WholeSegments()
	if n > math.MaxInt/int64(s.segmentBytes) {
		return errors.New("the file is too large for a 32-bit address space")
	}
	// A reader's segments never change, so the order of its loads cannot matter.
	s.optimistic = s.readOnly || loadsAreOrdered && !s.policy.TidiesOnLookup()
	for first := int64(0); first < n; first += regionSegments {
		size := int(min(n-first, regionSegments)) * s.segmentBytes
		m, err := s.file.Map(s.header.SegmentOffset(uint64(first)), size, writable)
		if err != nil {
			return err
		}
		s.mappings, s.regions = append(s.mappings, m), append(s.regions, m.Bytes())
		s.optimistic = s.optimistic && m.AllowsRaces()
	}
	s.count, s.newestSeq = int(n), newestSeq
	s.reading.unverified.Store(n)
	s.onDisk.checksums = make([]uint32, n)
	s.directory = table.NewDirectory(layout.NewSplitter(s.header.Geometry), s.width, int(n))
	return nil
}

// Restore puts some of the file's bytes, from its log, into the mapping. No segment may be verified yet.
// The set keeps the bytes, which must be whole pages.
func (s *Set) Restore(offset int64, data []byte) error {
	if s.onDisk.restored == nil {
		s.onDisk.restored = map[int64][]byte{}
	}
	for at := 0; at < len(data); at += format.PageBytes {
		s.onDisk.restored[offset+int64(at)] = data[at : at+format.PageBytes]
	}
	size := int64(s.segmentBytes)
	for at := offset - s.header.SegmentOffset(0); len(data) > 0 && at/size < int64(s.count); {
		i, n := int(at/size), 0
		if err := s.guarded(i, func() { n = copy(s.bytes(i)[at%size:], data) }); err != nil {
			return s.SegmentError(i, err)
		}
		at, data = at+int64(n), data[n:]
	}
	return nil
}

// Space returns the mapping from keys to the file's fingerprints.
func (s *Set) Space() layout.Space { return s.space }

// Len returns the number of segments that the file has whole.
func (s *Set) Len() int { return s.count }

// Limit returns the first fingerprint that lies beyond segment i.
func (s *Set) Limit(i int) uint64 { return s.directory.Limit(i) }

// Memory returns the account of the set's private memory.
func (s *Set) Memory() *Memory { return &s.memory }

// Close turns lookups away, and unmaps the file. It is safe beside lookups, and can be called again.
func (s *Set) Close() error {
	for i := range s.count {
		g := s.segment(i)
		g.unlock(g.lock().as(closed))
	}
	if s.closed {
		return nil
	}
	s.closed = true
	s.memory.LeaveBudget()
	s.stopUsingAddresses()
	var errs []error
	if b := s.buffer.Swap(nil); b != nil {
		errs = append(errs, b.Close())
	}
	for _, m := range slices.Concat(s.mappings, s.canaryMappings) {
		errs = append(errs, m.Close())
	}
	return errors.Join(errs...)
}

// stopUsingAddresses comes before the mappings are closed. Only a probe may still read them.
func (s *Set) stopUsingAddresses() {
	_ = s.Overwritten() // one last look
	s.faults.mu.Lock()
	s.faults.unmapped = true
	s.faults.mu.Unlock()
	s.reading.mu.Lock()
	s.reading.unmapped = true
	s.reading.mu.Unlock()
	s.onDisk.mu.Lock()
	s.onDisk.closed = true
	s.onDisk.mu.Unlock()
}

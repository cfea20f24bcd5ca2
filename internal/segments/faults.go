package segments

import (
	"cmp"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"syscall"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// faults remembers what is wrong with a file. Its mutex comes after all other locks.
type faults struct {
	mu          sync.Mutex
	why         map[int]error // for each segment that is Damaged or Unreadable
	first       int           // the one of those that was found first
	lost        uint64        // segments
	overwritten error
	unmapped    bool // the canary is gone
}

func (f *faults) set(i int, why error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.why == nil {
		f.why, f.first = map[int]error{}, i
	}
	f.why[i] = why
}

func (f *faults) of(i int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.why[i]
}

func (f *faults) countLost() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lost++
}

// asDamage makes the fault of a segment that was read an ErrCorrupt.
func asDamage(why error) error {
	if errors.Is(why, format.ErrCorrupt) {
		return why
	}
	return fmt.Errorf("%w: %w", format.ErrCorrupt, why)
}

// SegmentError returns the error for work that needs segment i, which has a fault.
func (s *Set) SegmentError(i int, fault error) error {
	if err := s.Overwritten(); err != nil {
		return err
	}
	if errors.Is(fault, format.ErrCorrupt) {
		return fmt.Errorf("%s: segment %d is %w; run gffsck", s.file.Path, i, fault)
	}
	return fmt.Errorf("%s: segment %d %w", s.file.Path, i, fault)
}

// Overwritten returns an error if another program has written over the open file.
func (s *Set) Overwritten() error {
	f := &s.faults
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.overwritten == nil && !f.unmapped && !s.canary.survives() {
		f.overwritten = fmt.Errorf("%s was overwritten or cut short %w; build a new filter aside, move it into place, and open that", s.file.Path, filterfile.ErrDisplaced)
	}
	return f.overwritten
}

// Fault says why some or all lookups are in doubt, as far as that is known. Segments that a
// repair has marked lost are no fault.
func (s *Set) Fault() error {
	s.faults.mu.Lock()
	i, fault := s.faults.first, s.faults.why[s.faults.first]
	s.faults.mu.Unlock()
	if fault == nil {
		return s.Overwritten()
	}
	return s.SegmentError(i, fault)
}

// Blind returns how many segments are known to answer "maybe" to everything: for a fault,
// and since they are lost.
func (s *Set) Blind() (faulty, lost uint64) {
	if s.Overwritten() != nil {
		return uint64(s.count), 0
	}
	s.faults.mu.Lock()
	defer s.faults.mu.Unlock()
	return uint64(len(s.faults.why)), s.faults.lost
}

// guarded runs something that reads the mapping of segment i, which must not be closed
// meanwhile. If it returns an error, what was read means nothing.
func (s *Set) guarded(i int, read func()) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = s.explain(i, p)
		}
	}()
	if read(); !s.canary.alive() {
		return cmp.Or(s.Overwritten(), errFlickered)
	}
	return nil
}

var errFlickered = errors.New("cannot be read, as its file's header changed for a moment")

// explain returns the cause of a panic in segment i, or panics again if that is a bug.
func (s *Set) explain(i int, recovered any) error {
	if err := s.Overwritten(); err != nil {
		return err // another file's bytes can lead to any panic
	}
	// A fault has no errno, but a read of the same place may.
	data, err := vfs.ReadUpTo(s.file, make([]byte, s.segmentBytes), s.header.SegmentOffset(uint64(i)))
	if !vfs.IsFault(recovered) {
		if _, rot := format.DecodeSeal(data, s.header.FileID, uint64(i)); rot != nil && err == nil {
			return rot // which can lead to any panic too
		}
		panic(recovered)
	}
	if v, known := s.file.FS.Volume(s.file.Path); err == nil && known && v.Free < uint64(s.segmentBytes) {
		err = fmt.Errorf("the file has holes, and the file system has no room to fill them: %w", syscall.ENOSPC)
	}
	return fmt.Errorf("cannot be read: %w", cmp.Or(err, errors.New("the system did not deliver a page of it")))
}

// read runs something that reads segment i under its latch, if the segment is sound. It
// returns the segment's latch, in whose state a failure to read shows.
func (s *Set) read(i int, read func()) latchWord {
	g := s.verified(i)
	seen := g.share()
	var err error
	if seen.state() == Sound {
		err = s.guarded(i, read)
	}
	if g.unshare(); err != nil {
		s.mark(i, Unreadable, err)
		return seen.as(Unreadable)
	}
	return seen
}

// mark takes a sound segment out of use.
func (s *Set) mark(i int, state State, why error) {
	g := s.segment(i)
	held := g.lock()
	if held.state() == Sound {
		s.faults.set(i, why)
		held = held.as(state)
	}
	g.unlock(held)
}

package segments

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// onDisk is what a set knows of the file's own copies of its segments.
//
// A segment is verified when it is first used. But a page that is not private can be evicted, and come back
// from the disk with rot in it. So a segment is checked again before it is written anew, and by Verify.
type onDisk struct {
	// mu is held while segments are written to the file, or read from it. It comes before the latches.
	mu        sync.Mutex
	checksums []uint32         // of each sound segment, as it was verified or last written
	restored  map[int64][]byte // by their offsets, the pages that a reader takes from the log instead
	closed    bool
}

// checksumOf returns the checksum that a segment's seal has.
func checksumOf(segment []byte) uint32 { return binary.LittleEndian.Uint32(segment) }

// checkCopy fails unless some bytes are the copy of sound segment i that the file should have.
func (s *Set) checkCopy(i int, segment []byte) error {
	if _, fault := format.DecodeSeal(segment, s.header.FileID, uint64(i)); fault != nil {
		return fault
	}
	if checksumOf(segment) != s.onDisk.checksums[i] {
		return frame.Corrupt("another version of it has taken its place")
	}
	return nil
}

// readCopy reads the file's copy of sound segment i into buf, and checks it. The error matches ErrCorrupt if
// that copy is damaged. No one may be writing it.
func (s *Set) readCopy(i int, buf *[]byte) error {
	*buf = slices.Grow((*buf)[:0], s.segmentBytes)[:s.segmentBytes]
	offset := s.header.SegmentOffset(uint64(i))
	data, err := vfs.ReadUpTo(s.file, *buf, offset)
	if err != nil {
		return err
	}
	for at := 0; at < len(data) && s.onDisk.restored != nil; at += format.PageBytes {
		copy(data[at:], s.onDisk.restored[offset+int64(at)])
	}
	return s.checkCopy(i, data)
}

// recheck verifies the file's copy of a sound segment again, and marks the segment if that is damaged.
// It returns the segment's state, or else the error of the read.
func (s *Set) recheck(i int, buf *[]byte) (State, error) {
	s.onDisk.mu.Lock()
	defer s.onDisk.mu.Unlock()
	if s.onDisk.closed {
		return closed, nil
	}
	err := s.readCopy(i, buf)
	if errors.Is(err, format.ErrCorrupt) {
		s.mark(i, Damaged, err)
		return Damaged, nil
	}
	return Sound, err
}

// Verify checks the segments from lo to just below hi against their checksums, whether or not they have passed
// before. One that fails answers "maybe" from then on, and Fault says why. Verify is safe beside all other calls.
// It reports whether the set has been closed.
func (s *Set) Verify(lo, hi int) (gone bool) {
	var buf []byte
	for i := lo; i < hi; i++ {
		state := s.segment(i).peek().state()
		switch state {
		case unverified:
			state = s.verified(i).peek().state()
		case Sound:
			var err error
			if state, err = s.recheck(i, &buf); err != nil {
				s.mark(i, Unreadable, fmt.Errorf("cannot be read: %w", err))
			}
		}
		if state == closed {
			return true
		}
	}
	return false
}

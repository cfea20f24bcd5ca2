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

// onDisk is what a view knows of the file's own copies of its segments.
//
// A segment is verified when it is first used. But a page that is not private can be evicted, and come back
// from the disk with rot in it. So a segment is checked again before it is written anew, and by Verify.
type onDisk struct {
	// mu is held while segments are written to the file, or read from it. It comes before the latches.
	mu        sync.Mutex
	checksums []uint32         // of each sound segment, as it was verified or last written
	restored  map[int64][]byte // by their offsets, the pages that a reader takes from the log instead
	unsure    map[int]bool     // segments whose write has failed; the next Open mends them from the log
	closed    bool
}

// checksumOf returns the checksum that a segment's seal has.
func checksumOf(segment []byte) uint32 { return binary.LittleEndian.Uint32(segment) }

// checkCopy fails unless some bytes are the copy of sound segment i that the file should have.
func (v *View) checkCopy(i int, segment []byte) error {
	if _, fault := format.DecodeSeal(segment, v.header.FileID, uint64(i)); fault != nil {
		return fault
	}
	if checksumOf(segment) != v.onDisk.checksums[i] {
		return frame.Corrupt("another version of it has taken its place")
	}
	return nil
}

// readCopy reads the file's copy of sound segment i into buf, and checks it. The error matches ErrCorrupt if
// that copy is damaged. No one may be writing it.
func (v *View) readCopy(i int, buf *[]byte) error {
	*buf = slices.Grow((*buf)[:0], v.segmentBytes)[:v.segmentBytes]
	offset := v.header.SegmentOffset(uint64(i))
	data, err := vfs.ReadUpTo(v.file, *buf, offset)
	if err != nil {
		return err
	}
	for at := 0; at < len(data) && v.onDisk.restored != nil; at += format.PageBytes {
		copy(data[at:], v.onDisk.restored[offset+int64(at)])
	}
	return v.checkCopy(i, data)
}

// recheck verifies the file's copy of a sound segment again, and marks the segment if that is damaged.
// It returns the segment's state, or else the error of the read.
func (v *View) recheck(i int, buf *[]byte) (State, error) {
	v.onDisk.mu.Lock()
	defer v.onDisk.mu.Unlock()
	if v.onDisk.closed {
		return closed, nil
	}
	if v.onDisk.unsure[i] {
		return Sound, nil
	}
	err := v.readCopy(i, buf)
	if errors.Is(err, format.ErrCorrupt) {
		v.mark(i, Damaged, err)
		return Damaged, nil
	}
	return Sound, err
}

// Verify checks the segments from lo to just below hi against their checksums, whether or not they have passed
// before. One that fails answers "maybe" from then on, and Fault says why. Verify is safe beside all other calls.
// It reports whether the view has been closed.
func (v *View) Verify(lo, hi int) (gone bool) {
	var buf []byte
	for i := lo; i < hi; i++ {
		state := v.segment(i).peek().state()
		switch state {
		case unverified:
			state = v.verified(i).peek().state()
		case Sound:
			var err error
			state, err = v.recheck(i, &buf)
			if err != nil {
				v.mark(i, Unreadable, fmt.Errorf("cannot be read: %w", err))
			}
		}
		if state == closed {
			return true
		}
	}
	return false
}

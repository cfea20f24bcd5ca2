package backup

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// A source is a pinned filter file, and its log if the header names one.
type source struct {
	*filterfile.File
	log vfs.File
}

func openSource(fsys vfs.FS, path string) (*source, error) {
	f, err := filterfile.Watch(fsys, path)
	if err != nil {
		return nil, err
	}
	s := &source{File: f}
	if f.Header.LogID == 0 {
		return s, nil
	}
	if s.log, err = fsys.Open(wal.Path(path), vfs.Watch); errors.Is(err, fs.ErrNotExist) {
		err = s.corrupt("the file was not closed, and its log is missing")
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return s, nil
}

// close can be called again.
func (s *source) close() (err error) {
	if s.log != nil {
		err, s.log = s.log.Close(), nil
	}
	return errors.Join(err, s.Close())
}

func (s *source) corrupt(why string) error {
	return &fs.PathError{Op: "read", Path: s.Path, Err: frame.Corrupt(why + "; run gffsck")}
}

// copyTo copies the file to t. It returns the copy of the log, or nil if none is needed.
func (s *source) copyTo(t *vfs.Temp, progress bulk.Progress) (log vfs.File, err error) {
	const chunkSegments = 16
	h, size := s.Header, uint64(s.Header.SegmentBytes())
	if err := bulk.CheckRoom(t, h); err != nil {
		return nil, err
	}
	buf := make([]byte, min(chunkSegments, h.Segments)*size)
	for first := uint64(0); first < h.Segments; first += chunkSegments {
		n := min(chunkSegments, h.Segments-first)
		if err := s.read(buf[:n*size], first); err != nil {
			return nil, err
		}
		for i := range n {
			if err := s.untear(buf[i*size:][:size], first+i); err != nil {
				return nil, err
			}
		}
		if _, err := t.WriteAt(buf[:n*size], h.SegmentOffset(first)); err != nil {
			return nil, err
		}
		if err := progress(h.SegmentOffset(first+n), h.SegmentOffset(h.Segments)); err != nil {
			return nil, err
		}
	}
	if err := bulk.PutHeaders(t, h); err != nil || s.log == nil {
		return nil, err
	}
	if log, err = t.Spill(); err != nil {
		return nil, err
	}
	return log, s.copyLog(log)
}

func (s *source) read(segments []byte, first uint64) error {
	data, err := vfs.ReadUpTo(s, segments, s.Header.SegmentOffset(first))
	if err == nil && len(data) < len(segments) {
		return s.corrupt("the file is cut short")
	}
	return err
}

// untear makes a segment that was read verify. Its writer may be in the middle of writing it,
// or have crashed there. Either way, the pages of that write are among the log's images.
func (s *source) untear(segment []byte, i uint64) error {
	verify := func() error {
		_, err := format.DecodeSeal(segment, s.Header.FileID, i)
		return err
	}
	fault := verify()
	for try := 0; fault != nil && try < 8; try++ {
		if err := s.read(segment, i); err != nil {
			return err
		}
		fault = verify()
		if fault == nil || s.log == nil {
			break
		}
		if err := s.patch(segment, s.Header.SegmentOffset(i)); err != nil {
			return err
		}
		if verify() == nil {
			return nil
		}
	}
	if fault != nil {
		return fmt.Errorf("%s: segment %d is %w; run gffsck", s.Path, i, fault)
	}
	return nil
}

func (s *source) patch(segment []byte, offset int64) error {
	now, err := s.Reread()
	if err != nil {
		return err
	}
	images, err := wal.ReadImages(s.log, now)
	if err != nil {
		return err
	}
	return images.Each(func(at int64, data []byte) error {
		if from := offset - at; -from < int64(len(segment)) && from < int64(len(data)) {
			copy(segment[max(-from, 0):], data[max(from, 0):])
		}
		return nil
	})
}

// copyLog copies the marks first, so that they claim no more than the batches have. It leaves
// the images out: the segments are whole, and may be older or newer than those.
func (s *source) copyLog(dst vfs.File) error {
	start, err := vfs.ReadUpTo(s.log, make([]byte, wal.ImagesOffset), 0)
	if err != nil {
		return err
	}
	if _, err := dst.WriteAt(start, 0); err != nil {
		return err
	}
	lh, err := wal.DecodeHeader(start)
	if err != nil {
		return nil // the recovery words it
	}
	ring := lh.RingOffset()
	_, err = io.CopyBuffer(io.NewOffsetWriter(dst, ring), io.NewSectionReader(s.log, ring, math.MaxInt64-ring), make([]byte, 1<<20))
	return err
}

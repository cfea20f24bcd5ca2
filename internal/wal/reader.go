package wal

import (
	"encoding/binary"
	"fmt"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A Reader reads the log that a crash left behind.
type Reader struct {
	ring
	file vfs.File
	from format.Header
	// LastSeq is the number of the last operation that the log has whole.
	LastSeq uint64

	end      uint64 // the position after that one's batch
	unsynced cursor // the first batch that the marks do not cover, if there is one
	marks    []byte // their page
	oldMark  int    // the mark that says less, or nothing
}

// A cursor is where a batch is expected, and the number that its first operation should have.
type cursor struct{ position, seq uint64 }

// A batch is one that verifies. Its slices are valid until the next is read.
type batch struct {
	position, first uint64
	bytes           []byte // header included
	records         []format.Record
}

// NewReader verifies that f is the log that h names, and that it has all the
// operations that are known to have been synced.
func NewReader(f vfs.File, h format.Header) (*Reader, error) {
	start, err := vfs.ReadUpTo(f, make([]byte, ImagesOffset), 0)
	if err != nil {
		return nil, err
	}
	lh, err := DecodeHeader(start)
	switch {
	case err != nil:
		return nil, err
	case lh.FileID != h.FileID:
		return nil, frame.Corrupt("it belongs to another filter file")
	case lh.LogID != h.LogID:
		return nil, frame.Corrupt("it is from another time than the filter file")
	case len(start) < ImagesOffset:
		return nil, frame.Corrupt("truncated before its sync marks")
	case lh.ImagePages < h.SegmentPages || h.LogOffset >= lh.RingBytes:
		return nil, frame.Corrupt("its sizes do not suit the filter file")
	}
	synced, ok := lh.syncedUpTo(start)
	if !ok {
		return nil, frame.Corrupt("both sync marks are damaged")
	}

	r := &Reader{ring: ring{lh, h.RecordBytes()}, file: f, from: h, LastSeq: h.Seq, end: h.LogOffset, marks: start[markOffset(0):]}
	r.unsynced = r.start()
	if seq, sound := lh.decodeMark(start[markOffset(0):]); sound && seq == synced {
		r.oldMark = 1
	}
	if err := r.batches(r.start(), func(b batch) error {
		r.LastSeq, r.end = b.first+uint64(len(b.records))-1, b.position+uint64(len(b.bytes))
		if r.LastSeq <= synced {
			r.unsynced = cursor{r.end, r.LastSeq + 1}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	if r.LastSeq < synced {
		return nil, fmt.Errorf("%w: it ends at operation %d, but was synced up to %d", format.ErrCorrupt, r.LastSeq, synced)
	}
	return r, nil
}

// Batches calls fn with each batch in turn, and the number of its first operation.
func (r *Reader) Batches(fn func(first uint64, records []format.Record) error) error {
	return r.batches(r.start(), func(b batch) error { return fn(b.first, b.records) })
}

func (r *Reader) start() cursor { return cursor{r.from.LogOffset, r.from.Seq + 1} }

// batches calls fn with each batch from a cursor on.
func (r *Reader) batches(from cursor, fn func(batch) error) error {
	var (
		buf      = make([]byte, maxBatchBytes)
		ahead    []byte // what buf holds of the ring from position on
		position = from.position
		seq      = from.seq
		records  []format.Record
	)
	for {
		start, room := r.nextBatch(position)
		raw := r.decodeBatch(ahead, seq)
		if raw == nil || start != position {
			var err error
			if ahead, err = vfs.ReadUpTo(r.file, buf[:room], r.fileOffset(start)); err != nil {
				return err
			}
			raw = r.decodeBatch(ahead, seq)
			if raw == nil {
				return nil
			}
		}
		var ok bool
		records, ok = r.decodeRecords(records[:0], raw)
		if !ok {
			return fmt.Errorf("%w: the batch of operation %d holds an impossible record", format.ErrCorrupt, seq)
		}
		size := BatchHeaderBytes + len(raw)
		if err := fn(batch{start, seq, ahead[:size], records}); err != nil {
			return err
		}
		ahead, position, seq = ahead[size:], start+uint64(size), seq+uint64(len(records))
	}
}

func (r *Reader) decodeRecords(dst []format.Record, raw []byte) (records []format.Record, ok bool) {
	mask := ^uint64(0) >> (64 - 8*r.recordBytes)
	for ; len(raw) >= r.recordBytes; raw = raw[r.recordBytes:] {
		word := raw
		if len(word) < 8 {
			word = append(make([]byte, 0, 8), raw...)[:8]
		}
		record := format.Record(binary.LittleEndian.Uint64(word) & mask)
		if record.Op() == 0 || record.Fingerprint() >= r.from.Universe {
			return nil, false
		}
		dst = append(dst, record)
	}
	return dst, len(raw) == 0
}

// ReadImages returns the images of the last checkpoint step under the header h, or none if
// they do not verify. If they were torn, that step had not yet touched the filter file.
func ReadImages(f vfs.File, h format.Header) (*Images, error) {
	page, err := vfs.ReadUpTo(f, make([]byte, format.PageBytes), 0)
	if err != nil {
		return nil, err
	}
	lh, err := DecodeHeader(page)
	if err != nil {
		return nil, err
	}
	im := NewImages(lh)
	area, err := vfs.ReadUpTo(f, im.area, ImagesOffset)
	if err != nil {
		return nil, err
	}
	im.pages = lh.decodeDirectory(area, h.Generation)
	lo, hi := h.SegmentOffset(0)/format.PageBytes, h.SegmentOffset(h.Segments)/format.PageBytes
	for _, page := range im.pages {
		if page < uint64(lo) || page >= uint64(hi) {
			return nil, fmt.Errorf("%w: it has an image of page %d, which is in no segment", format.ErrCorrupt, page)
		}
	}
	return im, nil
}

// Recognise returns a test of whether a file is a log, and not someone else's data under a
// log's name. A log may have been torn at its creation. The one with this id, which may be
// 0, may also have lost its header.
func Recognise(logID uint64) func(vfs.File) (bool, error) {
	return func(f vfs.File) (bool, error) {
		whole, torn, err := vfs.Begins(f, magic)
		if whole || err != nil {
			return whole, err
		}
		start, err := vfs.ReadUpTo(f, make([]byte, ImagesOffset+1), 0)
		if torn && (len(start) <= ImagesOffset || logID != 0) {
			return true, err
		}
		_, marked := Header{LogID: logID}.syncedUpTo(start)
		return marked, err
	}
}

// syncedUpTo reads the marks in the start of a log, and reports whether either verifies.
func (h Header) syncedUpTo(start []byte) (seq uint64, ok bool) {
	for i := range 2 {
		if mark, sound := h.decodeMark(start[min(int(markOffset(i)), len(start)):]); sound {
			seq, ok = max(seq, mark), true
		}
	}
	return seq, ok
}

package format

import (
	"errors"
	"math/bits"
)

const (
	logMagic = "GRAVEWAL"

	// MaxImagePages bounds the number of page images in a log.
	MaxImagePages = 1024
	// ImagesOffset is where in a log the directory of its images begins.
	ImagesOffset = 2 * PageBytes
	// MarkBytes is the size of a sync mark.
	MarkBytes = 12
	// BatchHeaderBytes is the size of what comes before a batch's records.
	BatchHeaderBytes = 16
	// MaxBatchBytes bounds the size of a batch, header included.
	MaxBatchBytes = 64 << 10
)

// The second number of a log's checksums tells its parts apart.
const (
	markPlace = iota + 1
	imagesPlace
	batchPlace
)

// A LogHeader describes a log. It never changes once written.
type LogHeader struct {
	FileID     uint64
	LogID      uint64 // random, and never 0
	ImagePages uint64 // room for this many page images
	RingBytes  uint64 // room for this many bytes of batches
}

// Encode returns the header as a page.
func (h LogHeader) Encode() []byte {
	return newHeaderPage(logMagic, h.FileID, h.LogID, h.ImagePages, h.RingBytes)
}

// DecodeLogHeader reads the first page of a log.
func DecodeLogHeader(page []byte) (LogHeader, error) {
	var h LogHeader
	switch err := readHeaderPage(page, logMagic, &h.FileID, &h.LogID, &h.ImagePages, &h.RingBytes); {
	case errors.Is(err, ErrForeign):
		return LogHeader{}, corrupt("no log header")
	case err != nil:
		return LogHeader{}, err
	case h.ImagePages == 0 || h.ImagePages > MaxImagePages || h.RingBytes < PageBytes || h.RingBytes > 1<<62:
		return LogHeader{}, corrupt("log header has impossible sizes")
	}
	return h, nil
}

// DirectoryBytes returns the size of the directory that precedes the images.
func (h LogHeader) DirectoryBytes() int {
	return (16 + 8*int(h.ImagePages) + PageBytes - 1) / PageBytes * PageBytes
}

// RingOffset returns where in the log the ring of batches begins.
func (h LogHeader) RingOffset() int64 {
	return int64(ImagesOffset + h.DirectoryBytes() + int(h.ImagePages)*PageBytes)
}

// MarkOffset returns where in a log sync mark 0 or 1 is.
func MarkOffset(i int) int64 { return int64(PageBytes + i*PageBytes/2) }

// PutMark writes a mark which says that the first seq operations are durable.
func (h LogHeader) PutMark(mark []byte, seq uint64) {
	le.PutUint64(mark[4:], seq)
	le.PutUint32(mark, checksum(h.LogID, markPlace, mark[4:MarkBytes]))
}

// DecodeMark reads a sync mark, and reports whether it verifies.
func (h LogHeader) DecodeMark(mark []byte) (seq uint64, ok bool) {
	if len(mark) < MarkBytes || le.Uint32(mark) != checksum(h.LogID, markPlace, mark[4:MarkBytes]) {
		return 0, false
	}
	return le.Uint64(mark[4:]), true
}

// PutDirectory fills in the directory at the start of area. After it, area must
// hold one image for each of the given pages of the filter file, and no more. The
// generation is that of the file's header.
func (h LogHeader) PutDirectory(area []byte, generation uint64, pages []uint64) {
	clear(area[:h.DirectoryBytes()])
	le.PutUint32(area[4:], uint32(len(pages)))
	le.PutUint64(area[8:], generation)
	for i, page := range pages {
		le.PutUint64(area[16+8*i:], page)
	}
	le.PutUint32(area, checksum(h.LogID, imagesPlace, area[4:]))
}

// DecodeDirectory returns the pages whose images follow the directory at the
// start of area. Images verify all together or not at all: then it returns none.
// Nor does it return those of another generation, which would roll segments back.
func (h LogHeader) DecodeDirectory(area []byte, generation uint64) (pages []uint64) {
	if len(area) < h.DirectoryBytes() || uint64(le.Uint32(area[4:])) > h.ImagePages || le.Uint64(area[8:]) != generation {
		return nil
	}
	n := int(le.Uint32(area[4:]))
	end := h.DirectoryBytes() + n*PageBytes
	if len(area) < end || le.Uint32(area) != checksum(h.LogID, imagesPlace, area[4:end]) {
		return nil
	}
	for i := range n {
		pages = append(pages, le.Uint64(area[16+8*i:]))
	}
	return pages
}

// PutBatchHeader fills in the header at the start of a batch whose records are
// in place. The first of them is operation number firstSeq.
func (h LogHeader) PutBatchHeader(batch []byte, firstSeq uint64) {
	le.PutUint32(batch[4:], uint32(len(batch)))
	le.PutUint64(batch[8:], firstSeq)
	le.PutUint32(batch, checksum(h.LogID, batchPlace, batch[4:]))
}

// DecodeBatch returns the records of the batch at the start of data, or nil
// unless it is whole, verifies, and begins with operation number firstSeq.
func (h LogHeader) DecodeBatch(data []byte, firstSeq uint64) (records []byte) {
	if len(data) < BatchHeaderBytes || le.Uint64(data[8:]) != firstSeq {
		return nil
	}
	size := le.Uint32(data[4:])
	if size <= BatchHeaderBytes || size > uint32(min(len(data), MaxBatchBytes)) ||
		le.Uint32(data) != checksum(h.LogID, batchPlace, data[4:size]) {
		return nil
	}
	return data[BatchHeaderBytes:size]
}

// An Op is the kind of a logged operation.
type Op uint8

const (
	// OpAdd stored one copy of the fingerprint.
	OpAdd Op = iota + 1
	// OpDelete removed one copy of the fingerprint.
	OpDelete
	// OpNone succeeded without a change: the fingerprint was stuck, or its
	// segment lost.
	OpNone
)

// A Record is one logged operation. A batch holds the low [Geometry.RecordBytes]
// bytes of each.
type Record uint64

// NewRecord returns the record of an operation on a fingerprint.
func NewRecord(op Op, fingerprint uint64) Record { return Record(fingerprint<<2 | uint64(op)) }

// Op returns the kind of the operation.
func (r Record) Op() Op { return Op(r & 3) }

// Fingerprint returns what the operation was applied to.
func (r Record) Fingerprint() uint64 { return uint64(r >> 2) }

// RecordBytes returns the size of a record in the log of a file of this geometry.
func (g Geometry) RecordBytes() int { return (bits.Len64(g.Universe-1) + 2 + 7) / 8 }

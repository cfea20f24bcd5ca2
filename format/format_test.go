package format

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var (
	header = Header{
		Generation: 1, FileID: 2, Seed: 3, Capacity: 4, MaxCapacity: 5, FalsePositiveRate: 0.25, Seq: 6, Count: 7, LogID: 8, LogOffset: 9,
		Geometry: Geometry{Universe: 1 << 30, Radix: 255, Width: 8, SegmentPages: 16, Segments: 65},
	}
	logHeader = LogHeader{FileID: 2, LogID: 8, ImagePages: 2, RingBytes: 1 << 20}
)

// resum gives a header page the checksum of what it now holds.
func resum(page []byte) []byte {
	le.PutUint32(page[8:], checksum(0, 0, page[12:]))
	return page
}

func TestEveryDecoderReadsItsOwnAndNoticesAnyFlippedBit(t *testing.T) {
	seal := Seal{Seq: 1 << 40, Count: 9, Lost: true}
	segment, mark, batch := make([]byte, PageBytes), make([]byte, MarkBytes), append(make([]byte, BatchHeaderBytes), "records"...)
	images := make([]byte, logHeader.DirectoryBytes()+PageBytes)
	seal.Put(segment, 2, 7)
	logHeader.PutMark(mark, 77)
	logHeader.PutBatchHeader(batch, 78)
	logHeader.PutDirectory(images, 1, []uint64{5})

	for name, c := range map[string]struct {
		data  []byte
		reads func([]byte) bool
	}{
		"header":     {header.Encode(), func(b []byte) bool { h, err := DecodeHeader(b); return err == nil && h == header }},
		"log header": {logHeader.Encode(), func(b []byte) bool { h, err := DecodeLogHeader(b); return err == nil && h == logHeader }},
		"seal":       {segment, func(b []byte) bool { s, err := DecodeSeal(b, 2, 7); return err == nil && s == seal }},
		"mark":       {mark, func(b []byte) bool { seq, ok := logHeader.DecodeMark(b); return ok && seq == 77 }},
		"batch":      {batch, func(b []byte) bool { return string(logHeader.DecodeBatch(b, 78)) == "records" }},
		"directory":  {images, func(b []byte) bool { return slices.Equal(logHeader.DecodeDirectory(b, 1), []uint64{5}) }},
	} {
		if !c.reads(c.data) {
			t.Errorf("the %s does not come back", name)
		}
		for i := range c.data {
			c.data[i] ^= 1 << (i % 8)
			flipped := c.reads(c.data)
			c.data[i] ^= 1 << (i % 8)
			if flipped || c.reads(c.data[:i]) {
				t.Fatalf("the %s verifies with byte %d flipped or cut off", name, i)
			}
		}
	}

	other := logHeader
	other.LogID++
	_, markMoves := other.DecodeMark(mark)
	_, otherFile := DecodeSeal(segment, 3, 7)
	_, otherPlace := DecodeSeal(segment, 2, 8)
	if markMoves || otherFile == nil || otherPlace == nil || other.DecodeDirectory(images, 1) != nil ||
		logHeader.DecodeDirectory(images, 2) != nil ||
		other.DecodeBatch(batch, 78) != nil || logHeader.DecodeBatch(batch, 79) != nil {
		t.Error("something verifies where it does not belong")
	}
}

func TestHeaderRefusals(t *testing.T) {
	newer := header.Encode()
	le.PutUint32(newer[12:], Version+1)
	if _, err := DecodeHeader(resum(newer)); !errors.Is(err, ErrVersion) || errors.Is(err, ErrCorrupt) {
		t.Errorf("a newer version: %v", err)
	}
	if _, err := DecodeHeader(logHeader.Encode()); !errors.Is(err, ErrForeign) {
		t.Errorf("a log: %v", err)
	}
	for i, spoil := range []func(*Header){
		func(h *Header) { h.Universe = 0 },
		func(h *Header) { h.Universe = math.MaxUint64 },
		func(h *Header) { h.Width = 33 },
		func(h *Header) { h.Radix = 256 },
		func(h *Header) { h.Radix = 0 },
		func(h *Header) { h.SegmentPages = 17 },
		func(h *Header) { h.Segments++ },
		func(h *Header) { h.Capacity = 0 },
		func(h *Header) { h.FalsePositiveRate = math.NaN() },
		func(h *Header) { h.Seq = math.MaxUint64 },
	} {
		h := header
		spoil(&h)
		if _, err := DecodeHeader(h.Encode()); !errors.Is(err, ErrCorrupt) {
			t.Errorf("impossible header %d: %v", i, err)
		}
	}
}

// FuzzHeaders mends the checksum, so that the fields are reached.
func FuzzHeaders(f *testing.F) {
	f.Add(header.Encode()[:136])
	f.Add(logHeader.Encode()[:48])
	f.Fuzz(func(t *testing.T, data []byte) {
		page := make([]byte, PageBytes)
		copy(page, data)
		resum(page)
		if h, err := DecodeHeader(page); err == nil {
			if !bytes.Equal(h.Encode()[12:136], page[12:136]) || h.SegmentOffset(h.Segments) <= 0 || h.RecordBytes() > 8 {
				t.Fatalf("accepted %+v", h)
			}
		}
		if h, err := DecodeLogHeader(page); err == nil {
			if !bytes.Equal(h.Encode()[12:48], page[12:48]) || h.RingOffset()+int64(h.RingBytes) <= 0 {
				t.Fatalf("accepted %+v", h)
			}
		}
	})
}

// FuzzParts tries each decoder on a page whose first n bytes have a checksum that
// suits it.
func FuzzParts(f *testing.F) {
	f.Add([]byte("....GSEG"), uint16(64))
	f.Add([]byte("....\x14\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00data"), uint16(20))
	f.Add([]byte("....\x01\x00\x00\x00"), uint16(2*PageBytes))
	f.Fuzz(func(t *testing.T, data []byte, n uint16) {
		b := make([]byte, max(n, 4))
		copy(b, data)
		sum := func(place uint64) []byte {
			le.PutUint32(b, checksum(logHeader.LogID, place, b[4:]))
			return b
		}
		if s, err := DecodeSeal(sum(0), logHeader.LogID, 0); err == nil && (s.Seq != le.Uint64(b[8:]) || le.Uint32(b[20:]) > 1) {
			t.Fatalf("seal %+v", s)
		}
		if _, ok := logHeader.DecodeMark(sum(markPlace)); !ok && len(b) == MarkBytes {
			t.Fatal("a mark was refused")
		}
		if pages := logHeader.DecodeDirectory(sum(imagesPlace), 0); len(pages) > min(2, len(b)/PageBytes) {
			t.Fatalf("%d images in %d bytes", len(pages), len(b))
		}
		if records := logHeader.DecodeBatch(sum(batchPlace), 1); records != nil && int(le.Uint32(b[4:])) != BatchHeaderBytes+len(records) {
			t.Fatalf("%d bytes of records", len(records))
		}
	})
}

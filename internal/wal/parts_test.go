package wal

import (
	"bytes"
	"slices"
	"testing"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

var header = Header{FileID: 2, LogID: 8, ImagePages: 2, RingBytes: 1 << 20}

func TestEveryDecoderReadsItsOwnAndNothingElse(t *testing.T) {
	mark, batch := make([]byte, markBytes), append(make([]byte, BatchHeaderBytes), "records"...)
	images := make([]byte, header.DirectoryBytes()+format.PageBytes)
	header.putMark(mark, 77)
	header.PutBatchHeader(batch, 78)
	header.PutDirectory(images, 1, []uint64{5})

	testkit.NoticesAnyFlip(t, "header", header.Encode(), func(b []byte) bool { h, err := DecodeHeader(b); return err == nil && h == header })
	testkit.NoticesAnyFlip(t, "mark", mark, func(b []byte) bool { seq, ok := header.decodeMark(b); return ok && seq == 77 })
	testkit.NoticesAnyFlip(t, "batch", batch, func(b []byte) bool { return string(header.decodeBatch(b, 78)) == "records" })
	testkit.NoticesAnyFlip(t, "directory", images, func(b []byte) bool { return slices.Equal(header.decodeDirectory(b, 1), []uint64{5}) })

	other := header
	other.LogID++
	if _, ok := other.decodeMark(mark); ok ||
		other.decodeDirectory(images, 1) != nil || header.decodeDirectory(images, 2) != nil ||
		other.decodeBatch(batch, 78) != nil || header.decodeBatch(batch, 79) != nil {
		t.Error("something verifies where it does not belong")
	}
}

// FuzzLogHeader mends the checksum, so that the fields are reached.
func FuzzLogHeader(f *testing.F) {
	f.Add(header.Encode()[:48])
	f.Fuzz(func(t *testing.T, data []byte) {
		page := make([]byte, format.PageBytes)
		copy(page, data)
		if h, err := DecodeHeader(frame.Resum(page)); err == nil {
			if !bytes.Equal(h.Encode()[12:48], page[12:48]) || h.RingOffset()+int64(h.RingBytes) <= 0 {
				t.Fatalf("accepted %+v", h)
			}
		}
	})
}

// FuzzParts tries each decoder on n bytes with a checksum that suits it.
func FuzzParts(f *testing.F) {
	f.Add([]byte{}, uint16(markBytes))
	f.Add([]byte("....\x14\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00data"), uint16(20))
	f.Add([]byte("....\x01\x00\x00\x00"), uint16(2*format.PageBytes))
	f.Fuzz(func(t *testing.T, data []byte, n uint16) {
		b := make([]byte, max(n, 4))
		copy(b, data)
		sum := func(place uint64) []byte {
			le.PutUint32(b, frame.Checksum(header.LogID, place, b[4:]))
			return b
		}
		if _, ok := header.decodeMark(sum(markPlace)); !ok && len(b) == markBytes {
			t.Fatal("a mark was refused")
		}
		if pages := header.decodeDirectory(sum(imagesPlace), 0); len(pages) > min(2, len(b)/format.PageBytes) {
			t.Fatalf("%d images in %d bytes", len(pages), len(b))
		}
		if records := header.decodeBatch(sum(batchPlace), 1); records != nil && int(le.Uint32(b[4:])) != BatchHeaderBytes+len(records) {
			t.Fatalf("%d bytes of records", len(records))
		}
	})
}

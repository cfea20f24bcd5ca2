package format

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var header = Header{
	Generation: 1, FileID: 2, Seed: 3, Capacity: 4, MaxCapacity: 5, FalsePositiveRate: 0.25, Seq: 6, Count: 7, LogID: 8, LogOffset: 9,
	Geometry: Geometry{Universe: 1 << 30, Radix: 255, Width: 8, SegmentPages: 16, Segments: 65},
}

func TestEveryDecoderReadsItsOwnAndNothingElse(t *testing.T) {
	seal, segment := Seal{Seq: 1 << 40, Count: 9, Lost: true}, make([]byte, PageBytes)
	seal.Put(segment, 2, 7)
	testkit.NoticesAnyFlip(t, "header", header.Encode(), func(b []byte) bool { h, err := DecodeHeader(b); return err == nil && h == header })
	testkit.NoticesAnyFlip(t, "seal", segment, func(b []byte) bool { s, err := DecodeSeal(b, 2, 7); return err == nil && s == seal })

	_, otherFile := DecodeSeal(segment, 3, 7)
	_, otherPlace := DecodeSeal(segment, 2, 8)
	if otherFile == nil || otherPlace == nil {
		t.Error("a seal verifies where it does not belong")
	}
}

func TestHeaderRefusals(t *testing.T) {
	newer := header.Encode()
	le.PutUint32(newer[12:], Version+1)
	if _, err := DecodeHeader(frame.Resum(newer)); !errors.Is(err, ErrVersion) || errors.Is(err, ErrCorrupt) {
		t.Errorf("a newer version: %v", err)
	}
	if _, err := DecodeHeader(frame.EncodeHeader("GRAVEWAL")); !errors.Is(err, ErrForeign) {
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

// FuzzHeader mends the checksum, so that the fields are reached.
func FuzzHeader(f *testing.F) {
	f.Add(header.Encode()[:136])
	f.Fuzz(func(t *testing.T, data []byte) {
		page := make([]byte, PageBytes)
		copy(page, data)
		if h, err := DecodeHeader(frame.Resum(page)); err == nil {
			if !bytes.Equal(h.Encode()[12:136], page[12:136]) || h.SegmentOffset(h.Segments) <= 0 || h.RecordBytes() > 8 {
				t.Fatalf("accepted %+v", h)
			}
		}
	})
}

// FuzzSeal does the same for a segment of n bytes.
func FuzzSeal(f *testing.F) {
	f.Add([]byte("....GSEG"), uint16(64))
	f.Fuzz(func(t *testing.T, data []byte, n uint16) {
		b := make([]byte, max(n, 4))
		copy(b, data)
		le.PutUint32(b, frame.Checksum(2, 7, b[4:]))
		if s, err := DecodeSeal(b, 2, 7); err == nil && (s.Seq != le.Uint64(b[8:]) || le.Uint32(b[20:]) > 1) {
			t.Fatalf("seal %+v", s)
		}
	})
}

// Package frame has what the bytes of a filter file and of its log have in common:
// the checksum, the header page, and the errors of reading them.
//
// A header page opens with an 8-byte magic, a checksum of the rest of the page and a
// version. No later version may change that much. Fields of 8 bytes follow.
package frame

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// Package format publishes and explains these.
const (
	Version   = 1
	PageBytes = 4096
)

// Package format publishes and explains these.
var (
	ErrCorrupt       = errors.New("corrupt")
	ErrVersion       = errors.New("unsupported format version")
	ErrForeign error = foreignError{}
)

type foreignError struct{}

func (foreignError) Error() string { return "not a filter file" }
func (foreignError) Unwrap() error { return ErrCorrupt }

// Corrupt returns ErrCorrupt with a reason.
func Corrupt(why string) error { return fmt.Errorf("%w: %s", ErrCorrupt, why) }

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Checksum covers two numbers that say where data belongs, and then the data.
// Bytes that were moved from elsewhere therefore do not verify.
func Checksum(id, place uint64, data []byte) uint32 {
	// By hand, since a slice passed to package crc32 escapes to the heap.
	crc := ^uint32(0)
	for _, x := range [...]uint64{id, place} {
		for shift := 0; shift < 64; shift += 8 {
			crc = castagnoli[byte(crc)^byte(x>>shift)] ^ crc>>8
		}
	}
	return crc32.Update(^crc, castagnoli, data)
}

// EncodeHeader returns a header page.
func EncodeHeader(magic string, fields ...uint64) []byte {
	page := make([]byte, PageBytes)
	copy(page, magic)
	le.PutUint32(page[12:], Version)
	for i, x := range fields {
		le.PutUint64(page[16+8*i:], x)
	}
	return Resum(page)
}

// Resum gives a header page the checksum of what it now holds, and returns it.
func Resum(page []byte) []byte {
	le.PutUint32(page[8:], Checksum(0, 0, page[12:PageBytes]))
	return page
}

// DecodeHeader verifies a header page and reads its fields.
func DecodeHeader(page []byte, magic string, fields ...*uint64) error {
	if len(page) < len(magic) || string(page[:len(magic)]) != magic {
		return ErrForeign
	}
	if len(page) < PageBytes {
		return Corrupt("truncated inside a header")
	}
	if le.Uint32(page[8:]) != Checksum(0, 0, page[12:PageBytes]) {
		return Corrupt("header checksum mismatch")
	}
	if v := le.Uint32(page[12:]); v != Version {
		return fmt.Errorf("%w %d: this release reads version %d", ErrVersion, v, Version)
	}
	for i, x := range fields {
		*x = le.Uint64(page[16+8*i:])
	}
	return nil
}

// Package format encodes and decodes the bytes of a filter file and of its log.
// It does no I/O. It is meant for tools that inspect those files; to use a
// filter, see package mmapfilter.
//
// A filter file is two copies of a [Header], then segments, each of which begins
// with a [Seal]:
//
//	0        4096     8192 or 65536
//	+--------+--------+----+------+-----------+------+-----------+----
//	| header | header |    | seal | lines ... | seal | lines ... | ...
//	+--------+--------+----+------+-----------+------+-----------+----
//	                       '--- segment 0 ----'--- segment 1 ----'
//
// Its log is a [LogHeader], two sync marks, room for the page images of a
// checkpoint, and a ring of batches of records:
//
//	0        4096     8192
//	+--------+--------+-----------+------------+-------+-------+----
//	| header | marks  | directory | images ... | batch | batch | ...
//	+--------+--------+-----------+------------+-------+-------+----
//
// All integers are little-endian and all checksums are CRC-32C. The file
// docs/format.md gives every field.
package format

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

const (
	// Version is the newest format version that this package reads and writes.
	Version = 1
	// PageBytes is the size of a page in both files, whatever the machine's is.
	PageBytes = 4096
)

var (
	// ErrCorrupt means that bytes are not what a writer would have left there.
	ErrCorrupt = errors.New("corrupt")
	// ErrVersion means that a later release wrote the bytes.
	ErrVersion = errors.New("unsupported format version")
	// ErrForeign means that a file was never a filter file. It matches
	// ErrCorrupt too.
	ErrForeign error = foreignError{}
)

type foreignError struct{}

func (foreignError) Error() string { return "not a filter file" }
func (foreignError) Unwrap() error { return ErrCorrupt }

func corrupt(why string) error { return fmt.Errorf("%w: %s", ErrCorrupt, why) }

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// checksum covers two numbers that say where data belongs, and then the data.
// Bytes that were moved from elsewhere therefore do not verify.
func checksum(id, place uint64, data []byte) uint32 {
	// By hand, since a slice passed to package crc32 escapes to the heap.
	crc := ^uint32(0)
	for _, x := range [...]uint64{id, place} {
		for shift := 0; shift < 64; shift += 8 {
			crc = castagnoli[byte(crc)^byte(x>>shift)] ^ crc>>8
		}
	}
	return crc32.Update(^crc, castagnoli, data)
}

// Both kinds of header page open with an 8-byte magic, a checksum of the rest of
// the page and a version. No later version may change that much.

func newHeaderPage(magic string, fields ...uint64) []byte {
	page := make([]byte, PageBytes)
	copy(page, magic)
	le.PutUint32(page[12:], Version)
	for i, x := range fields {
		le.PutUint64(page[16+8*i:], x)
	}
	le.PutUint32(page[8:], checksum(0, 0, page[12:]))
	return page
}

func readHeaderPage(page []byte, magic string, fields ...*uint64) error {
	if len(page) < len(magic) || string(page[:len(magic)]) != magic {
		return ErrForeign
	}
	if len(page) < PageBytes {
		return corrupt("truncated inside a header")
	}
	if le.Uint32(page[8:]) != checksum(0, 0, page[12:PageBytes]) {
		return corrupt("header checksum mismatch")
	}
	if v := le.Uint32(page[12:]); v != Version {
		return fmt.Errorf("%w %d: this release reads version %d", ErrVersion, v, Version)
	}
	for i, x := range fields {
		*x = le.Uint64(page[16+8*i:])
	}
	return nil
}

// Package format encodes and decodes the bytes of a filter file. It does no I/O.
// It is meant for tools that inspect such files; to use a filter, see package
// mmapfilter.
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
// Its log holds each later operation as a [Record]. Package recovery applies a log.
//
// All integers are little-endian and all checksums are CRC-32C. The file
// docs/format.md gives every field.
package format

import (
	"encoding/binary"

	"github.com/graveyard-filter/graveyard/internal/frame"
)

const (
	// Version is the newest format version that this package reads and writes.
	Version = frame.Version
	// PageBytes is the size of a page of the file, 4096, whatever the machine's is.
	PageBytes = frame.PageBytes
)

var (
	// ErrCorrupt means that bytes are not what a writer would have left there.
	ErrCorrupt = frame.ErrCorrupt
	// ErrVersion means that a later release wrote the bytes.
	ErrVersion = frame.ErrVersion
	// ErrForeign means that a file was never a filter file. It matches
	// ErrCorrupt too.
	ErrForeign = frame.ErrForeign
)

var le = binary.LittleEndian

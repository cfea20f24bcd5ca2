package format

import "math/bits"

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

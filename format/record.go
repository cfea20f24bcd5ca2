package format

import (
	"math/bits"

	"github.com/graveyard-filter/graveyard/internal/grid"
)

// An Op is the kind of a logged operation.
type Op uint8

const (
	// OpAdd stored one copy of the fingerprint.
	OpAdd Op = grid.OpAdd
	// OpDelete removed one copy of the fingerprint.
	OpDelete Op = grid.OpDelete
	// OpNone succeeded without a change: the fingerprint was stuck, or its
	// segment lost.
	OpNone Op = 3
)

// A Record is one logged operation. A batch holds the low [Geometry.RecordBytes]
// bytes of each.
type Record uint64

// NewRecord returns the record of an operation on a fingerprint.
func NewRecord(op Op, fingerprint uint64) Record {
	return Record(fingerprint<<grid.OpBits | uint64(op))
}

// Op returns the kind of the operation.
func (r Record) Op() Op { return Op(r & (1<<grid.OpBits - 1)) }

// Fingerprint returns what the operation was applied to.
func (r Record) Fingerprint() uint64 { return uint64(r >> grid.OpBits) }

// RecordBytes returns the size of a record in the log of a file of this geometry.
func (g Geometry) RecordBytes() int { return (bits.Len64(g.Universe-1) + grid.OpBits + 7) / 8 }

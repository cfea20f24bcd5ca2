package storefilter

import (
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"

	"github.com/cespare/xxhash/v2"
)

// A Store is what the filter needs of an open store.
type Store interface {
	// Tables lists the live tables of one moment. That pins none of them.
	Tables() ([]Table, error)
	Stat(Table) (fs.FileInfo, error)
	Open(Table) (TableFile, error)
	// Queued reports whether anything but the newest memtable awaits a flush.
	Queued() bool
	// Flush begins a flush of all that is committed, and closes done at its end. If it would
	// stall, and all writes behind it, it begins none, and done is nil.
	Flush() (done <-chan struct{}, err error)
	// Has looks a key up without the filter.
	Has(key []byte) (bool, error)
	// Keys calls fn with each live key, until it fails. It may leave out a table for
	// whose property skip reports true. Skip may be nil.
	Keys(skip func(property []byte) bool, fn func(key []byte) error) error
}

// A Table is one of a store's sstables. While the store is open, a number always
// stands for the same keys.
type Table struct {
	Number, FileNumber uint64 // they differ if it is virtual
	Virtual            bool   // it is the part of its file that lies within its bounds
	Size               uint64
	Sequences          [2]uint64 // the lowest and the highest
	Lower, Upper       Bound
	// Obstacle, if set, says why its keys cannot be read from a file: "is remote".
	Obstacle string
}

// A Bound is the first or last key of a table.
type Bound struct {
	Key       []byte
	Exclusive bool
	Point     bool // it is a key that was written, and not the edge of a range
}

// A TableFile is the open file of a table.
type TableFile interface {
	io.ReaderAt
	io.Closer
	// Property returns what a Collector gave the file, if anything.
	Property() []byte
	// Keys calls fn with each key that is within the table's bounds and is no deletion
	// marker, in order, until it fails.
	Keys(fn func(key []byte) error) error
}

// PropertyName is what sstables call a Collector's property. It can never change.
const PropertyName = "graveyard.roster"

// FileName returns the name of the table's file in the store's folder.
func (t Table) FileName() string { return fmt.Sprintf("%06d.sst", t.FileNumber) }

// EndsBefore reports whether a key of the table's file lies beyond the table.
func (t *Table) EndsBefore(key []byte, compare func(a, b []byte) int) bool {
	if !t.Virtual {
		return false
	}
	order := compare(key, t.Upper.Key)
	return order > 0 || order == 0 && t.Upper.Exclusive
}

// bounds sums up which of its file's keys a table has.
func (t Table) bounds() []byte {
	if !t.Virtual {
		return nil
	}
	data := binary.AppendUvarint(nil, uint64(len(t.Lower.Key)))
	data = append(append(data, t.Lower.Key...), t.Upper.Key...)
	if t.Upper.Exclusive {
		return append(data, 1)
	}
	return append(data, 0)
}

// shape sums up what the store says of a table.
func (t Table) shape() uint64 {
	var data []byte
	for _, x := range [...]uint64{t.FileNumber, t.Size, t.Sequences[0], t.Sequences[1], xxhash.Sum64(t.Lower.Key), xxhash.Sum64(t.Upper.Key)} {
		data = binary.LittleEndian.AppendUint64(data, x)
	}
	return xxhash.Sum64(append(data, t.bounds()...))
}

// cuts sums up where split cuts a table's bounds. If that changes, so has split.
func (t Table) cuts(split func([]byte) int) (cuts uint64) {
	for _, b := range [...]Bound{t.Lower, t.Upper} {
		if cuts <<= 32; b.Point {
			cuts |= uint64(uint32(split(b.Key)))
		}
	}
	return cuts
}

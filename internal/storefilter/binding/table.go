package binding

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"

	"github.com/cespare/xxhash/v2"
)

// Files reads sstables from the store's file system, without the store. A damaged one can
// cause a panic, which may be recovered.
type Files interface {
	// Path returns where the file of one of the store's tables is.
	Path(Table) string
	Stat(path string) (fs.FileInfo, error)
	Open(path string) (TableFile, error)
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

// A TableFile is an open sstable.
type TableFile interface {
	io.ReaderAt
	io.Closer
	// Property returns what a Collector gave the file, if anything.
	Property() []byte
	// Values returns how many of its entries are no deletion markers.
	Values() (uint64, error)
	// Keys calls fn with the key of each such entry, in order, until it fails. If the table is
	// virtual, it keeps within its bounds.
	Keys(t Table, fn func(key []byte) error) error
	// Verify checks every block's checksum.
	Verify() error
}

// WithFile runs fn on an sstable, and turns a panic into an error.
func WithFile(files Files, path string, fn func(TableFile) error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = TableError{fmt.Errorf("panic: %v", p)}
		}
	}()
	file, err := files.Open(path)
	if err != nil {
		return TableError{err}
	}
	defer func() { _ = file.Close() }() // it was only read
	return fn(file)
}

// A TableError is an error of one of the store's files, and not of ours.
type TableError struct{ Err error }

func (e TableError) Error() string { return e.Err.Error() }
func (e TableError) Unwrap() error { return e.Err }

// PropertyName is what sstables call a Collector's property. It can never change.
const PropertyName = "graveyard.roster"

// EndsBefore reports whether a key of the table's file lies beyond the table.
func (t *Table) EndsBefore(key []byte, compare func(a, b []byte) int) bool {
	if !t.Virtual {
		return false
	}
	order := compare(key, t.Upper.Key)
	return order > 0 || order == 0 && t.Upper.Exclusive
}

// bounds encodes which of its file's keys a table has.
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

// shape returns a hash of what the store says of a table.
func (t Table) shape() uint64 {
	var data []byte
	for _, x := range [...]uint64{t.FileNumber, t.Size, t.Sequences[0], t.Sequences[1], xxhash.Sum64(t.Lower.Key), xxhash.Sum64(t.Upper.Key)} {
		data = binary.LittleEndian.AppendUint64(data, x)
	}
	return xxhash.Sum64(append(data, t.bounds()...))
}

// prefixLengths returns where split cuts a table's two bounds. If that changes, so has split.
func (t Table) prefixLengths(split func([]byte) int) (lengths uint64) {
	for _, b := range [...]Bound{t.Lower, t.Upper} {
		lengths <<= 32
		if b.Point {
			lengths |= uint64(uint32(split(b.Key)))
		}
	}
	return lengths
}

// Cancellable returns fn, but with a look at ctx every so many keys.
func Cancellable(ctx context.Context, fn func(key []byte) error) func(key []byte) error {
	calls := 0
	return func(key []byte) error {
		calls++
		if calls%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		return fn(key)
	}
}

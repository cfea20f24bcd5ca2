// Package roster writes and reads rosters. A roster is a file of the sorted, distinct
// hashes of the key prefixes in one sstable. It never changes once it is written.
//
//	0        48
//	+--------+------------+-----+------------+-----+-----+------------+-----+
//	| header | 512 hashes | sum | 512 hashes | sum | ... | the others | sum |
//	+--------+------------+-----+------------+-----+-----+------------+-----+
//
// Each block has its own checksum, so a reader can act on the first hashes without
// having read the last. The file docs/format.md gives every field.
package roster

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

const (
	magic       = "GRAVEROS"
	version     = 1
	headerBytes = frame.PrefixBytes + 4*8
	blockHashes = 512
	sumBytes    = 4
	blockBytes  = 8*blockHashes + sumBytes

	// MaxCount bounds the hashes in a roster.
	MaxCount = 1 << 40
)

var le = binary.LittleEndian

// An ID names a roster. Rosters of one id and one seed have the same hashes.
type ID [2]uint64

// ParseID returns the id that Bytes gave, and reports whether there is one.
func ParseID(data []byte) (ID, bool) {
	if len(data) != 16 {
		return ID{}, false
	}
	return ID{le.Uint64(data), le.Uint64(data[8:])}, true
}

// Bytes returns the id as it stands in an sstable's properties.
func (id ID) Bytes() []byte { return le.AppendUint64(le.AppendUint64(nil, id[0]), id[1]) }

const suffix = ".roster"

// Name returns the name of the roster's file.
func (id ID) Name() string { return fmt.Sprintf("%016x%016x%s", id[0], id[1], suffix) }

// ParseName returns the id of the roster whose file has a name.
func ParseName(name string) (id ID, ok bool) {
	if len(name) != 32+len(suffix) {
		return ID{}, false
	}
	for i := range id {
		id[i], _ = strconv.ParseUint(name[16*i:][:16], 16, 64) // what is no number gives another name
	}
	return id, name == id.Name()
}

// A Ref is what one must know of a roster in order to read it.
type Ref struct {
	ID    ID
	Count uint64 // of its hashes
}

// Bytes returns the size of the roster's file.
func (r Ref) Bytes() int64 {
	return int64(headerBytes + 8*r.Count + sumBytes*((r.Count+blockHashes-1)/blockHashes))
}

// Total returns the number of hashes in some rosters.
func Total(refs []Ref) (hashes uint64) {
	for _, r := range refs {
		hashes += r.Count
	}
	return hashes
}

// A Shelf is the rosters in one folder, all of one seed.
type Shelf struct {
	FS   vfs.FS
	Dir  string
	Seed uint64
	// SortBytes bounds the memory of a Sum or a Diff. 0 stands for 64 MiB.
	SortBytes int64
}

// Path returns where a roster is.
func (s Shelf) Path(id ID) string { return filepath.Join(s.Dir, id.Name()) }

func (s Shelf) blockSum(id ID, block uint64, data []byte) uint32 {
	return frame.Checksum(id[0]^id[1]^s.Seed, block, data)
}

// A Fault is the error of a roster that cannot be read, or is not what it should be.
type Fault struct {
	ID  ID
	Err error
}

func (f *Fault) Error() string { return fmt.Sprintf("roster %s: %v", f.ID.Name(), f.Err) }
func (f *Fault) Unwrap() error { return f.Err }

// withFile runs fn on a roster's file, and makes any error a Fault.
func (s Shelf) withFile(id ID, mode vfs.Mode, fn func(vfs.File) error) error {
	f, err := s.FS.Open(s.Path(id), mode)
	if err == nil {
		err = errors.Join(fn(f), f.Close())
	}
	if err != nil {
		return &Fault{id, err}
	}
	return nil
}

package filterfile

import (
	"bytes"
	"errors"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/vfs/memfs"
)

// OpenBytes opens the bytes of a closed filter file for reading, where they lie.
func OpenBytes(data []byte) (*File, error) {
	f, err := Adopt(memfs.New(), "filter bytes", bytesFile{bytes.NewReader(data), data})
	if err == nil && f.Header.LogID != 0 {
		return nil, f.Fail("open", frame.Corrupt("they are of a file that was not closed, and lack its log; take them from a closed file or a backup"))
	}
	return f, err
}

// A bytesFile is a vfs.File that can only be read.
type bytesFile struct {
	reader *bytes.Reader
	data   []byte
}

func (f bytesFile) ReadAt(buf []byte, offset int64) (int, error) { return f.reader.ReadAt(buf, offset) }
func (f bytesFile) Size() (int64, error)                         { return int64(len(f.data)), nil }
func (bytesFile) WriteAt([]byte, int64) (int, error)             { return 0, errors.ErrUnsupported }
func (bytesFile) Sync() error                                    { return nil }
func (bytesFile) HasName(string) (bool, error)                   { return true, nil }
func (bytesFile) Links() int                                     { return 1 }
func (bytesFile) CopyAccess(vfs.File)                            {}
func (bytesFile) Close() error                                   { return nil }

func (f bytesFile) Map(offset int64, size int, writable bool) (vfs.Mapping, error) {
	if writable { // only the canary is
		return bytesMapping(slices.Clone(f.data[offset:][:size])), nil
	}
	return bytesMapping(f.data[offset:][:size]), nil
}

type bytesMapping []byte

func (m bytesMapping) Bytes() []byte             { return m }
func (bytesMapping) Revert(int, int) error       { return nil }
func (bytesMapping) Advise(int, int, vfs.Advice) {}
func (bytesMapping) AllowsRaces() bool           { return true } // there are none: nothing writes it
func (bytesMapping) Close() error                { return nil }

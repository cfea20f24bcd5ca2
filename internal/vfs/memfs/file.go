package memfs

import (
	"errors"
	"io"
	"sync"

	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// blockBytes is the size of the pieces that a file is kept in, so that it grows without a copy.
const blockBytes = 16 << 10

type file struct {
	fs     *memFS
	mu     sync.RWMutex
	blocks []*[blockBytes]byte
	size   int64
	gone   bool // it has no name any more, and does not count as held
}

func (f *file) unlink() {
	f.mu.Lock()
	defer f.mu.Unlock()
	held.Add(-int64(len(f.blocks)) * blockBytes)
	f.gone = true
}

func (*file) Sync() error         { return nil }
func (*file) Close() error        { return nil }
func (*file) Links() int          { return 1 }
func (*file) CopyAccess(vfs.File) {}

func (f *file) HasName(path string) (bool, error) { return f.fs.find(path) == f, nil }

func (f *file) Size() (int64, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.size, nil
}

func (f *file) ReadAt(buf []byte, offset int64) (n int, _ error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	there := buf[:min(int64(len(buf)), max(f.size-offset, 0))]
	for at := offset; n < len(there); at = offset + int64(n) {
		n += copy(there[n:], f.blocks[at/blockBytes][at%blockBytes:])
	}
	if n < len(buf) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) WriteAt(data []byte, offset int64) (n int, _ error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.size = max(f.size, offset+int64(len(data))); int64(len(f.blocks))*blockBytes < f.size; {
		f.blocks = append(f.blocks, new([blockBytes]byte))
		if !f.gone {
			held.Add(blockBytes)
		}
	}
	for at := offset; n < len(data); at = offset + int64(n) {
		n += copy(f.blocks[at/blockBytes][at%blockBytes:], data[n:])
	}
	return n, nil
}

// Map returns a copy, outside the Go heap.
func (f *file) Map(offset int64, size int, _ bool) (vfs.Mapping, error) {
	m, err := vfs.MapMemory(size)
	if err != nil {
		return nil, err
	}
	if _, err := f.ReadAt(m.Bytes(), offset); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	held.Add(int64(size))
	return mapping{m}, nil
}

type mapping struct{ vfs.Mapping }

// Revert leaves the copy as it is, which is how the file is.
func (mapping) Revert(int, int) error { return nil }

func (m mapping) Close() error {
	held.Add(-int64(len(m.Bytes())))
	return m.Mapping.Close()
}

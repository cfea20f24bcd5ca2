// Package memfs is a file system in memory, for the filter of a store that must
// leave nothing on the real disk. It has one user, so it has no locks between opens.
package memfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"sync"

	"github.com/graveyard-filter/graveyard/internal/vfs"
)

type memFS struct {
	mu    sync.Mutex
	files map[string]*file
}

// New returns an empty file system.
func New() vfs.FS { return &memFS{files: map[string]*file{}} }

func (*memFS) Resolve(path string) (string, error) { return path, nil }
func (*memFS) Stamp(string) (uint64, error)        { return 0, nil }
func (*memFS) MakeDir(string) error                { return nil }
func (*memFS) SyncDir(string) error                { return nil }
func (*memFS) Link(_, _ string) error              { return errors.ErrUnsupported }
func (*memFS) Free(string) (uint64, bool)          { return 0, false }
func (*memFS) RenamesOpenFiles() bool              { return true }

func (m *memFS) find(path string) *file {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.files[path]
}

func (m *memFS) Exists(path string) (bool, error) { return m.find(path) != nil, nil }

func (m *memFS) List(dir string) ([]string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return vfs.NamesIn(dir, maps.Keys(m.files)), nil
}

func (m *memFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch exists := m.files[path] != nil; {
	case mode.Creates() && exists:
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrExist}
	case mode.Creates():
		m.files[path] = &file{fs: m}
	case !exists:
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	return m.files[path], nil
}

func (m *memFS) Remove(path string) error { return m.Rename(path, "") }

func (m *memFS) Rename(from, to string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	f := m.files[from]
	if f == nil {
		return &fs.PathError{Op: "remove", Path: from, Err: fs.ErrNotExist}
	}
	if delete(m.files, from); to != "" {
		m.files[to] = f
	}
	return nil
}

type file struct {
	fs   *memFS
	mu   sync.RWMutex
	data []byte
}

func (*file) Sync() error         { return nil }
func (*file) Close() error        { return nil }
func (*file) Links() int          { return 1 }
func (*file) CopyAccess(vfs.File) {}

func (f *file) HasName(path string) (bool, error) { return f.fs.find(path) == f, nil }

func (f *file) Size() (int64, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return int64(len(f.data)), nil
}

func (f *file) ReadAt(buf []byte, offset int64) (int, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	n := copy(buf, f.data[min(offset, int64(len(f.data))):])
	if n < len(buf) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) WriteAt(data []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.data = append(f.data, make([]byte, max(offset+int64(len(data)-len(f.data)), 0))...)
	return copy(f.data[offset:], data), nil
}

func (f *file) Map(offset int64, size int, _ bool) (vfs.Mapping, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return vfs.MapCopy(f.data[offset:][:size])
}

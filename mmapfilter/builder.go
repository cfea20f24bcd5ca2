package mmapfilter

import (
	"sync"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A Builder loads a new filter file from any number of keys, with no log and in
// bounded memory. Beyond four million keys, or fewer in a small container, it keeps 8 bytes
// for each in a temporary file beside the new one. Every method is safe for concurrent use.
type Builder struct {
	mu      sync.Mutex
	builder *bulk.Builder
}

// NewBuilder starts a filter file, which appears only when Finish succeeds. If
// there is a file at path, the error matches fs.ErrExist.
//
// A Capacity of 0 means as many keys as are added. Otherwise, more keys than
// Capacity raise it as far as MaxCapacity allows. With AutoCapacity, the filter is
// sized for its keys, and grows when more are added later.
func NewBuilder(path string, c Config) (*Builder, error) {
	b, err := bulk.NewBuilder(vfs.Default, path, layout.Config(c), bulk.Options{})
	if err != nil {
		return nil, err
	}
	return &Builder{builder: b}, nil
}

// Add adds a key. It keeps no reference to it.
func (b *Builder) Add(key []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.builder.Add(key)
}

// Finish writes the file and makes it durable. If it fails, with ErrFull or
// otherwise, it leaves no file.
func (b *Builder) Finish() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.builder.Finish()
}

// Abort removes the temporary files. After Finish it does nothing, so it can be
// deferred.
func (b *Builder) Abort() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.builder.Abort()
}

// Merge makes the filter file dst, which must not exist, from the keys of all of
// srcs. A key that is in two of them is then there twice. Its capacity is the
// largest of theirs, or the number of keys if that is more.
//
// The sources must give a key the same fingerprint, or Merge fails with
// ErrIncompatible. They do if they were created with the same Seed, the same
// FalsePositiveRate, and the same value for the larger of Capacity and MaxCapacity.
func Merge(dst string, srcs ...string) error {
	return bulk.Merge(vfs.Default, dst, srcs, bulk.Options{})
}

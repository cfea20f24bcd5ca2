package pebbletest

// This file lets plain Pebble v1 stand where the filter does, on a file system that a test can fail.

import (
	"strings"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/graveyard-filter/graveyard/pebbleplugin/filtered"
)

type v1Batch[T any, B comparable] interface {
	*T
	batchOf[B, pebble.WriteOptions]
	SetDeferred(keyLen, valueLen int) *pebble.DeferredBatchOp
	AddInternalKey(*pebble.InternalKey, []byte, *pebble.WriteOptions) error
}

type v1Store[B comparable] interface {
	commonDB
	FilterStats() filtered.Stats
	NewBatch() B
	NewIndexedBatch() B
	Set(key, value []byte, o *pebble.WriteOptions) error
	Merge(key, value []byte, o *pebble.WriteOptions) error
	Apply(B, *pebble.WriteOptions) error
	ApplyNoSyncWait(B, *pebble.WriteOptions) error
	Delete([]byte, *pebble.WriteOptions) error
	SingleDelete([]byte, *pebble.WriteOptions) error
	DeleteRange(from, to []byte, o *pebble.WriteOptions) error
	Ingest([]string) error
	IngestWithStats([]string) (pebble.IngestOperationStats, error)
	IngestAndExcise([]string, []pebble.SharedSSTMeta, pebble.KeyRange) (pebble.IngestOperationStats, error)
	Compact([]byte, []byte, bool) error
	Checkpoint(string, ...pebble.CheckpointOption) error
	NewSnapshot() *pebble.Snapshot
	NewEventuallyFileOnlySnapshot([]pebble.KeyRange) *pebble.EventuallyFileOnlySnapshot
	NewIter(*pebble.IterOptions) (*pebble.Iterator, error)
	Metrics() *pebble.Metrics
	FormatMajorVersion() pebble.FormatMajorVersion
}

type v1Plain struct {
	*pebble.DB
	noFilterMethods
}

func (v1Plain) FilterStats() filtered.Stats { return filtered.Stats{} }

func (p v1Plain) Has(key []byte) (bool, error) {
	_, found, err := get(p, key, pebble.ErrNotFound)
	return found, err
}

type v1Hooked struct {
	vfs.FS
	hooks *fsHooks
}

func (h v1Hooked) Create(name string) (vfs.File, error) {
	if err := h.hooks.before("create", name); err != nil {
		return nil, err
	}
	return h.FS.Create(name)
}

func (h v1Hooked) ReuseForWrite(old, name string) (vfs.File, error) {
	if err := h.hooks.before("create", name); err != nil {
		return nil, err
	}
	return h.FS.ReuseForWrite(old, name)
}

func (h v1Hooked) Link(old, name string) error {
	if err := h.hooks.before("create", name); err != nil {
		return err
	}
	return h.FS.Link(old, name)
}

func (h v1Hooked) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if err := h.hooks.before("open", name); err != nil {
		return nil, err
	}
	f, err := h.FS.Open(name, opts...)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return f, err
	}
	return v1Counted{f, h.hooks}, nil
}

type v1Counted struct {
	vfs.File
	hooks *fsHooks
}

func (f v1Counted) ReadAt(buf []byte, offset int64) (int, error) {
	if f.hooks.failReads.Load() {
		return 0, errRefused
	}
	f.hooks.tableRead.Add(int64(len(buf)))
	return f.File.ReadAt(buf, offset)
}

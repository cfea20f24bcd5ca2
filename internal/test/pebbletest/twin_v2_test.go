package pebbletest

// This file lets plain Pebble v2 stand where the filter does, on a file system that a test can fail.

import (
	"context"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

type v2Batch[T any, B comparable] interface {
	*T
	batchOf[B, pebble.WriteOptions]
	SetDeferred(keyLen, valueLen int) *pebble.DeferredBatchOp
	AddInternalKey(*pebble.InternalKey, []byte, *pebble.WriteOptions) error
}

type v2Store[B comparable] interface {
	commonDB
	FilterStats() filtered.Stats
	NewBatch(...pebble.BatchOption) B
	NewIndexedBatch() B
	Set(key, value []byte, o *pebble.WriteOptions) error
	Merge(key, value []byte, o *pebble.WriteOptions) error
	Apply(B, *pebble.WriteOptions) error
	ApplyNoSyncWait(B, *pebble.WriteOptions) error
	Delete([]byte, *pebble.WriteOptions) error
	SingleDelete([]byte, *pebble.WriteOptions) error
	DeleteRange(from, to []byte, o *pebble.WriteOptions) error
	Ingest(context.Context, []string) error
	IngestWithStats(context.Context, []string) (pebble.IngestOperationStats, error)
	IngestAndExcise(context.Context, []string, []pebble.SharedSSTMeta, []pebble.ExternalFile, pebble.KeyRange) (pebble.IngestOperationStats, error)
	Compact(context.Context, []byte, []byte, bool) error
	Checkpoint(string, ...pebble.CheckpointOption) error
	NewSnapshot() *pebble.Snapshot
	NewEventuallyFileOnlySnapshot([]pebble.KeyRange) *pebble.EventuallyFileOnlySnapshot
	NewIter(*pebble.IterOptions) (*pebble.Iterator, error)
	Metrics() *pebble.Metrics
	Excise(context.Context, pebble.KeyRange) error
	TableFormat() sstable.TableFormat
}

type v2Plain struct {
	*pebble.DB
	noFilterMethods
}

func (v2Plain) FilterStats() filtered.Stats { return filtered.Stats{} }

func (p v2Plain) Has(key []byte) (bool, error) {
	_, found, err := get(p, key, pebble.ErrNotFound)
	return found, err
}

type v2Hooked struct {
	vfs.FS
	hooks *fsHooks
}

func (h v2Hooked) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := h.hooks.before("create", name); err != nil {
		return nil, err
	}
	return h.FS.Create(name, category)
}

func (h v2Hooked) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := h.hooks.before("create", name); err != nil {
		return nil, err
	}
	return h.FS.ReuseForWrite(old, name, category)
}

func (h v2Hooked) Link(old, name string) error {
	if err := h.hooks.before("create", name); err != nil {
		return err
	}
	return h.FS.Link(old, name)
}

func (h v2Hooked) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if err := h.hooks.before("open", name); err != nil {
		return nil, err
	}
	f, err := h.FS.Open(name, opts...)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return f, err
	}
	return v2Counted{f, h.hooks}, nil
}

type v2Counted struct {
	vfs.File
	hooks *fsHooks
}

func (f v2Counted) ReadAt(buf []byte, offset int64) (int, error) {
	if f.hooks.failReads.Load() {
		return 0, errRefused
	}
	f.hooks.tableRead.Add(int64(len(buf)))
	return f.File.ReadAt(buf, offset)
}

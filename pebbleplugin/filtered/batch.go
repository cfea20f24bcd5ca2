package filtered

import (
	"errors"

	"github.com/cockroachdb/pebble"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// A Batch is a pebble.Batch that commits through the filter. It has every method of
// *pebble.Batch. As with Pebble's, its zero value is an empty batch that can be given
// to [DB.Apply].
type Batch struct {
	batch *pebble.Batch // not embedded, or the zero value would not work
	db    *DB
	keys  *storefilter.BatchKeys // nil unless it is indexed and open, and the store has a filter
}

var _ pebble.Reader = (*Batch)(nil)

func (b *Batch) inner() *pebble.Batch {
	if b.batch == nil {
		b.batch = new(pebble.Batch)
	}
	return b.batch
}

// NewIndexedBatch is pebble.DB.NewIndexedBatch.
func (d *DB) NewIndexedBatch() *Batch { return d.indexed(d.pebbleDB.NewIndexedBatch()) }

// NewIndexedBatchWithSize is pebble.DB.NewIndexedBatchWithSize.
func (d *DB) NewIndexedBatchWithSize(size int) *Batch {
	return d.indexed(d.pebbleDB.NewIndexedBatchWithSize(size))
}

func (d *DB) indexed(b *pebble.Batch) *Batch {
	if d.filter.Mode() == Off {
		return &Batch{b, d, nil}
	}
	return &Batch{b, d, storefilter.NewBatchKeys(nextEntry)}
}

// Commit is pebble.Batch.Commit.
func (b *Batch) Commit(o *pebble.WriteOptions) error {
	if b.db == nil {
		return errors.New("filtered: the batch belongs to no store; give it to DB.Apply")
	}
	return b.db.Apply(b, o)
}

// The next seven tell an indexed batch's keys what they cannot see in its contents.

// Apply is pebble.Batch.Apply.
func (b *Batch) Apply(other *Batch, o *pebble.WriteOptions) error {
	return b.keys.Append(func() error { return b.inner().Apply(other.inner(), o) })
}

// SetDeferred is pebble.Batch.SetDeferred.
func (b *Batch) SetDeferred(keyLen, valueLen int) *pebble.DeferredBatchOp {
	at := len(b.entries())
	op := b.batch.SetDeferred(keyLen, valueLen)
	b.keys.Defer(at, op.Key)
	return op
}

// MergeDeferred is pebble.Batch.MergeDeferred.
func (b *Batch) MergeDeferred(keyLen, valueLen int) *pebble.DeferredBatchOp {
	at := len(b.entries())
	op := b.batch.MergeDeferred(keyLen, valueLen)
	b.keys.Defer(at, op.Key)
	return op
}

// AddInternalKey is pebble.Batch.AddInternalKey.
func (b *Batch) AddInternalKey(key *pebble.InternalKey, value []byte, o *pebble.WriteOptions) error {
	switch key.Kind() {
	case pebble.InternalKeyKindSet, pebble.InternalKeyKindMerge,
		pebble.InternalKeyKindDelete, pebble.InternalKeyKindSingleDelete, pebble.InternalKeyKindDeleteSized:
	default:
		b.keys.GiveUp() // Pebble writes a value that its reader does not expect
	}
	return b.inner().AddInternalKey(key, value, o)
}

// Reset is pebble.Batch.Reset.
func (b *Batch) Reset() {
	b.keys.Forget()
	b.inner().Reset()
}

// SetRepr is pebble.Batch.SetRepr.
func (b *Batch) SetRepr(data []byte) error {
	return b.keys.Replace(b.entries(), func() error { return b.inner().SetRepr(data) })
}

// Close is pebble.Batch.Close.
func (b *Batch) Close() error {
	b.keys = nil
	return b.inner().Close()
}

// The rest only pass their call on.

// CommitStats is pebble.Batch.CommitStats.
func (b *Batch) CommitStats() pebble.BatchCommitStats { return b.inner().CommitStats() }

// Count is pebble.Batch.Count.
func (b *Batch) Count() uint32 { return b.inner().Count() }

// Delete is pebble.Batch.Delete.
func (b *Batch) Delete(key []byte, o *pebble.WriteOptions) error { return b.inner().Delete(key, o) }

// DeleteDeferred is pebble.Batch.DeleteDeferred.
func (b *Batch) DeleteDeferred(keyLen int) *pebble.DeferredBatchOp {
	return b.inner().DeleteDeferred(keyLen)
}

// DeleteRange is pebble.Batch.DeleteRange.
func (b *Batch) DeleteRange(start, end []byte, o *pebble.WriteOptions) error {
	return b.inner().DeleteRange(start, end, o)
}

// DeleteRangeDeferred is pebble.Batch.DeleteRangeDeferred.
func (b *Batch) DeleteRangeDeferred(startLen, endLen int) *pebble.DeferredBatchOp {
	return b.inner().DeleteRangeDeferred(startLen, endLen)
}

// DeleteSized is pebble.Batch.DeleteSized.
func (b *Batch) DeleteSized(key []byte, deletedValueSize uint32, o *pebble.WriteOptions) error {
	return b.inner().DeleteSized(key, deletedValueSize, o)
}

// DeleteSizedDeferred is pebble.Batch.DeleteSizedDeferred.
func (b *Batch) DeleteSizedDeferred(keyLen int, deletedValueSize uint32) *pebble.DeferredBatchOp {
	return b.inner().DeleteSizedDeferred(keyLen, deletedValueSize)
}

// Empty is pebble.Batch.Empty.
func (b *Batch) Empty() bool { return b.inner().Empty() }

// Indexed is pebble.Batch.Indexed.
func (b *Batch) Indexed() bool { return b.inner().Indexed() }

// Len is pebble.Batch.Len.
func (b *Batch) Len() int { return b.inner().Len() }

// LogData is pebble.Batch.LogData.
func (b *Batch) LogData(data []byte, o *pebble.WriteOptions) error { return b.inner().LogData(data, o) }

// Merge is pebble.Batch.Merge.
func (b *Batch) Merge(key, value []byte, o *pebble.WriteOptions) error {
	return b.inner().Merge(key, value, o)
}

// NewIter is pebble.Batch.NewIter.
func (b *Batch) NewIter(o *pebble.IterOptions) (*pebble.Iterator, error) { return b.inner().NewIter(o) }

// RangeKeyDelete is pebble.Batch.RangeKeyDelete.
func (b *Batch) RangeKeyDelete(start, end []byte, o *pebble.WriteOptions) error {
	return b.inner().RangeKeyDelete(start, end, o)
}

// RangeKeyDeleteDeferred is pebble.Batch.RangeKeyDeleteDeferred.
func (b *Batch) RangeKeyDeleteDeferred(startLen, endLen int) *pebble.DeferredBatchOp {
	return b.inner().RangeKeyDeleteDeferred(startLen, endLen)
}

// RangeKeySet is pebble.Batch.RangeKeySet.
func (b *Batch) RangeKeySet(start, end, suffix, value []byte, o *pebble.WriteOptions) error {
	return b.inner().RangeKeySet(start, end, suffix, value, o)
}

// RangeKeyUnset is pebble.Batch.RangeKeyUnset.
func (b *Batch) RangeKeyUnset(start, end, suffix []byte, o *pebble.WriteOptions) error {
	return b.inner().RangeKeyUnset(start, end, suffix, o)
}

// Repr is pebble.Batch.Repr.
func (b *Batch) Repr() []byte { return b.inner().Repr() }

// Set is pebble.Batch.Set.
func (b *Batch) Set(key, value []byte, o *pebble.WriteOptions) error {
	return b.inner().Set(key, value, o)
}

// SingleDelete is pebble.Batch.SingleDelete.
func (b *Batch) SingleDelete(key []byte, o *pebble.WriteOptions) error {
	return b.inner().SingleDelete(key, o)
}

// SingleDeleteDeferred is pebble.Batch.SingleDeleteDeferred.
func (b *Batch) SingleDeleteDeferred(keyLen int) *pebble.DeferredBatchOp {
	return b.inner().SingleDeleteDeferred(keyLen)
}

// SyncWait is pebble.Batch.SyncWait.
func (b *Batch) SyncWait() error { return b.inner().SyncWait() }

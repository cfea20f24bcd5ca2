package filtered

import (
	"github.com/cockroachdb/pebble/v2"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// A Writer is a pebble.Writer whose Apply takes this package's Batch.
type Writer interface {
	Apply(batch *Batch, o *pebble.WriteOptions) error
	Delete(key []byte, o *pebble.WriteOptions) error
	DeleteRange(start, end []byte, o *pebble.WriteOptions) error
	DeleteSized(key []byte, valueSize uint32, o *pebble.WriteOptions) error
	LogData(data []byte, o *pebble.WriteOptions) error
	Merge(key, value []byte, o *pebble.WriteOptions) error
	RangeKeyDelete(start, end []byte, o *pebble.WriteOptions) error
	RangeKeySet(start, end, suffix, value []byte, o *pebble.WriteOptions) error
	RangeKeyUnset(start, end, suffix []byte, o *pebble.WriteOptions) error
	Set(key, value []byte, o *pebble.WriteOptions) error
	SingleDelete(key []byte, o *pebble.WriteOptions) error
}

var _, _ Writer = (*DB)(nil), (*Batch)(nil)

// These are all the ways in which a key can enter the store. Deletes and range keys
// need no wrapper, as no Get finds a key through them.

// Set is pebble.DB.Set.
func (d *DB) Set(key, value []byte, o *pebble.WriteOptions) error {
	w := d.filter.WriteKey(key)
	defer w.End()
	return d.pebbleDB.Set(key, value, o)
}

// Merge is pebble.DB.Merge.
func (d *DB) Merge(key, value []byte, o *pebble.WriteOptions) error {
	w := d.filter.WriteKey(key)
	defer w.End()
	return d.pebbleDB.Merge(key, value, o)
}

// Apply is pebble.DB.Apply.
func (d *DB) Apply(b *Batch, o *pebble.WriteOptions) error {
	return d.commit((*pebble.DB).Apply, b.inner(), o)
}

// ApplyNoSyncWait is pebble.DB.ApplyNoSyncWait.
func (d *DB) ApplyNoSyncWait(b *Batch, o *pebble.WriteOptions) error {
	return d.commit((*pebble.DB).ApplyNoSyncWait, b.inner(), o)
}

// commit reads a batch's keys only now, which covers every way to fill one.
func (d *DB) commit(apply func(*pebble.DB, *pebble.Batch, *pebble.WriteOptions) error, b *pebble.Batch, o *pebble.WriteOptions) error {
	entries := b.Reader()
	most := min(uint64(b.Count()), uint64(len(entries))) // a header from SetRepr may lie
	var w storefilter.Write
	defer w.End()
	d.filter.Write(&w, int(most), func() ([]byte, bool) {
		for {
			// Pebble stops at the same error, and reports it.
			if kind, key, _, ok, _ := entries.Next(); !ok || givesValue(kind) {
				return key, ok
			}
		}
	})
	return apply(d.pebbleDB, b, o)
}

// givesValue reports whether a Get may find a key through an entry of this kind. In
// doubt, it does.
func givesValue(kind pebble.InternalKeyKind) bool {
	switch kind {
	case pebble.InternalKeyKindDelete, pebble.InternalKeyKindSingleDelete, pebble.InternalKeyKindDeleteSized, pebble.InternalKeyKindRangeDelete,
		pebble.InternalKeyKindRangeKeySet, pebble.InternalKeyKindRangeKeyUnset, pebble.InternalKeyKindRangeKeyDelete, pebble.InternalKeyKindLogData:
		return false
	}
	return true
}

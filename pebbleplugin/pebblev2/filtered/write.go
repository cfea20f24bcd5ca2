package filtered

import (
	"context"

	"github.com/cockroachdb/pebble/v2"
)

// These are all the ways in which a key can enter the store. Deletes and range keys
// need no wrapper, as no Get finds a key through them.

// Set is pebble.DB.Set.
func (d *DB) Set(key, value []byte, o *pebble.WriteOptions) error {
	return d.put((*pebble.Batch).Set, key, value, o)
}

// Merge is pebble.DB.Merge.
func (d *DB) Merge(key, value []byte, o *pebble.WriteOptions) error {
	return d.put((*pebble.Batch).Merge, key, value, o)
}

// put uses a batch as Pebble does, since only a batch tells its sequence number.
func (d *DB) put(add func(*pebble.Batch, []byte, []byte, *pebble.WriteOptions) error, key, value []byte, o *pebble.WriteOptions) error {
	b := d.pebbleDB.NewBatch()
	if err := add(b, key, value, o); err != nil {
		return err
	}
	if err := d.commit((*pebble.DB).Apply, b, o); err != nil {
		return err
	}
	return b.Close()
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
	repr, entries := b.Repr(), b.Reader() // a batch too large for the memtable forgets its repr
	w := d.filter.Write(int(b.Count()), repr, func() ([]byte, bool) {
		for {
			// Pebble stops at the same error, and reports it.
			if kind, key, _, ok, _ := entries.Next(); !ok || givesValue(kind) {
				return key, ok
			}
		}
	})
	defer w.End()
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

// Ingest is pebble.DB.Ingest. The filter stands aside until it has read the new tables.
func (d *DB) Ingest(ctx context.Context, paths []string) error {
	defer d.filter.Ingest()()
	return d.pebbleDB.Ingest(ctx, paths)
}

// IngestWithStats is pebble.DB.IngestWithStats. See Ingest.
func (d *DB) IngestWithStats(ctx context.Context, paths []string) (pebble.IngestOperationStats, error) {
	defer d.filter.Ingest()()
	return d.pebbleDB.IngestWithStats(ctx, paths)
}

// IngestExternalFiles is pebble.DB.IngestExternalFiles. The filter stands aside for as
// long as the store has a remote table.
func (d *DB) IngestExternalFiles(ctx context.Context, external []pebble.ExternalFile) (pebble.IngestOperationStats, error) {
	defer d.filter.Ingest()()
	return d.pebbleDB.IngestExternalFiles(ctx, external)
}

// IngestAndExcise is pebble.DB.IngestAndExcise. See Ingest.
func (d *DB) IngestAndExcise(ctx context.Context, paths []string, shared []pebble.SharedSSTMeta, external []pebble.ExternalFile, span pebble.KeyRange) (pebble.IngestOperationStats, error) {
	defer d.filter.Ingest()()
	return d.pebbleDB.IngestAndExcise(ctx, paths, shared, external, span)
}

// Excise is pebble.DB.Excise.
func (d *DB) Excise(ctx context.Context, span pebble.KeyRange) error {
	defer d.filter.TablesChanged() // no event tells of it
	return d.pebbleDB.Excise(ctx, span)
}

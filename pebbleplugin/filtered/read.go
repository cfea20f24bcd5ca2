package filtered

import (
	"errors"
	"io"

	"github.com/cockroachdb/pebble"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// Get is pebble.DB.Get. If the filter denies the key, it returns pebble.ErrNotFound at
// once, and allocates nothing, except where it checks the denial; see [On] and [Shadow].
// While nearly all Gets find their key, they do not ask the filter.
// A few absent keys have them ask again.
func (d *DB) Get(key []byte) ([]byte, io.Closer, error) {
	get := d.filter.BeginGet(key, nil, nil)
	if get.Denied() {
		return nil, nil, pebble.ErrNotFound
	}
	return d.passOn(d.pebbleDB, key, get)
}

// Get is pebble.Batch.Get. It uses the filter as [DB.Get] does.
func (b *Batch) Get(key []byte) ([]byte, io.Closer, error) {
	if b.keys == nil {
		if b.db != nil {
			b.db.filter.CountAside(1)
		}
		return b.inner().Get(key)
	}
	get := b.db.filter.BeginGet(key, b.keys, b.entries())
	if get.Denied() {
		return nil, nil, pebble.ErrNotFound
	}
	return b.db.passOn(b.batch, key, get)
}

func (b *Batch) entries() []byte {
	if b.inner().Empty() { // in which case Reader would write to it
		return nil
	}
	return b.batch.Reader()
}

// passOn has Pebble answer a Get, and tells the filter what came of it.
func (d *DB) passOn(from pebble.Reader, key []byte, get storefilter.Get) ([]byte, io.Closer, error) {
	value, closer, err := from.Get(key)
	if err == nil {
		d.filter.Found(key, get)
	} else if errors.Is(err, pebble.ErrNotFound) {
		d.filter.Missed(key, get)
	}
	return value, closer, err
}

// nextEntry is a storefilter.EntryReader.
func nextEntry(entries []byte) (key []byte, gives bool, rest []byte, ok bool) {
	r := batchReader(entries)
	kind, key, _, ok, _ := r.Next()
	return key, givesValue(kind), r, ok
}

// Has reports whether Get would find the key.
func (d *DB) Has(key []byte) (bool, error) { return has(d, key) }

func has(r pebble.Reader, key []byte) (bool, error) {
	_, closer, err := r.Get(key)
	switch {
	case err == nil:
		return true, closer.Close()
	case errors.Is(err, pebble.ErrNotFound):
		return false, nil
	}
	return false, err
}

// HasBatch sets out[i] to Has(keys[i]). It fetches the filter's memory for many keys side by side,
// so an absent key takes a fraction of the time. It is no snapshot: each answer holds at some moment of the call.
//
// It fails if out is shorter than keys. After an error of Pebble's, out is true for each key that is not known to be absent.
func (d *DB) HasBatch(keys [][]byte, out []bool) error { return d.filter.HasBatch(keys, out) }

// MayContain asks the filter alone, and always asks. False means that the store has no point key with this
// key's prefix. It reports true while the filter stands aside, and in every mode but On.
//
// False holds for every pebble.Snapshot that is open at the time. It does not hold for an iterator that was
// made earlier, or for an EventuallyFileOnlySnapshot: those can see tables that the store has dropped.
// Each answer is of its own moment, so to seek several keys in one view, take a snapshot before asking.
func (d *DB) MayContain(key []byte) bool { return d.filter.MayContain(key) }

// MayContainBatch sets out[i] to MayContain(keys[i]), as quickly as HasBatch. It panics if out is shorter than keys.
func (d *DB) MayContainBatch(keys [][]byte, out []bool) { d.filter.MayContainBatch(keys, out) }

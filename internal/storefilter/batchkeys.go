package storefilter

import (
	"bytes"
	"slices"
	"sort"
	"sync"

	"github.com/cespare/xxhash/v2"
)

// An EntryReader takes the first entry off a batch's contents. It reports false if that is malformed.
type EntryReader func(entries []byte) (key []byte, givesValue bool, rest []byte, ok bool)

// BatchKeys are the keys that an indexed batch gives a value, which the filter knows nothing of until the commit.
//
// They are read from the batch's contents, which covers every way to fill it. That happens only when the filter
// denies a key, and goes on where it last stopped. So a batch that is never read costs next to nothing.
//
// The exported methods go with changes to the batch, which run alone. They may be called on nil.
type BatchKeys struct {
	next EntryReader

	mu       sync.Mutex          // Pebble lets Gets of one batch run side by side
	sums     map[uint64]struct{} // of the prefixes
	read     int                 // bytes of the contents
	deferred []deferredEntry     // in order
	unknown  bool                // it may have any key
}

// A deferredEntry is one whose key the program writes later, and nothing tells us when. It counts as written once its
// bytes have changed and another entry follows. Until then it is compared at each Get, and kept from the user's Split.
type deferredEntry struct {
	at        int    // in the contents
	unwritten uint64 // the sum of the bytes that were where its key goes
}

// mostDeferred bounds those comparisons, which would come to more than a Get in Pebble.
const mostDeferred = 256

// NewBatchKeys returns those of an empty batch.
func NewBatchKeys(next EntryReader) *BatchKeys { return &BatchKeys{next: next} }

// Forget must be called when the batch is reset.
func (b *BatchKeys) Forget() {
	const keptSums = 1 << 14 // a larger map is slow to clear, and may never be needed again
	if b == nil {
		return
	}
	if len(b.sums) > keptSums {
		b.sums = nil
	}
	clear(b.sums)
	b.read, b.deferred, b.unknown = 0, b.deferred[:0], false
}

// Defer must be called for an entry that begins at some byte of the contents, and whose key is not written yet.
func (b *BatchKeys) Defer(at int, key []byte) {
	if b != nil && !b.unknown {
		b.deferred = append(b.deferred, deferredEntry{at, xxhash.Sum64(key)})
	}
}

// GiveUp must be called for an entry that the EntryReader would misread. It lasts until Forget.
func (b *BatchKeys) GiveUp() {
	if b != nil {
		b.unknown = true
	}
}

// Append runs a call that appends the bytes of another batch. If that fails, it may have left part of an entry
// behind, and the later entries could then not be read. So the batch is in doubt until Forget.
func (b *BatchKeys) Append(call func() error) error {
	appended := false
	defer func() { // also in a panic
		if !appended {
			b.GiveUp()
		}
	}()
	err := call()
	appended = err == nil
	return err
}

// Replace runs a call that replaces the batch's contents, which are given. Pebble keeps its index of the old
// contents, so unless there were none, the batch is in doubt until Forget.
func (b *BatchKeys) Replace(entries []byte, call func() error) error {
	if b != nil && (len(entries) > 0 || b.read > 0) {
		b.GiveUp()
	}
	return b.Append(call)
}

// mayHave reports whether the batch may have a key with this prefix, whose sum is given too.
func (b *BatchKeys) mayHave(f *Filter, prefix []byte, sum uint64, entries []byte) (maybe bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.unknown = b.unknown || !b.readOn(f, entries)
	if b.unknown {
		return true
	}
	b.deferred = slices.DeleteFunc(b.deferred, func(d deferredEntry) bool {
		key, _, rest, _ := b.next(entries[d.at:])
		written := len(rest) > 0 && xxhash.Sum64(key) != d.unwritten
		if written {
			b.add(f.sum(key))
		}
		maybe = maybe || bytes.HasPrefix(key, prefix)
		return written
	})
	b.unknown = len(b.deferred) > mostDeferred
	_, has := b.sums[sum]
	return maybe || has
}

// readOn takes the keys of the new entries that are not deferred. It reports false if it cannot.
func (b *BatchKeys) readOn(f *Filter, entries []byte) bool {
	deferred := b.deferred[sort.Search(len(b.deferred), func(i int) bool { return b.deferred[i].at >= b.read }):]
	for b.read < len(entries) {
		key, givesValue, rest, ok := b.next(entries[b.read:])
		switch {
		case !ok:
			return false
		case len(deferred) > 0 && deferred[0].at == b.read:
			deferred = deferred[1:]
		case givesValue:
			b.add(f.sum(key))
		}
		b.read = len(entries) - len(rest)
	}
	return b.read == len(entries) && len(deferred) == 0 // Pebble takes the contents of a large batch at its commit
}

func (b *BatchKeys) add(sum uint64) {
	if b.sums == nil {
		b.sums = map[uint64]struct{}{}
	}
	b.sums[sum] = struct{}{}
}

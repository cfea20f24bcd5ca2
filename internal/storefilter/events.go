package storefilter

import (
	"encoding/binary"

	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
)

// This file has what an adapter must tell the filter of.

// A Write is a commit that is under way.
type Write struct {
	repr   []byte // nil if it gives no key a value
	recent recent.Write
}

// Write must come before the commit of a batch of so many entries. Next returns each key that
// the batch gives a value. The store will write its first sequence number to the start of repr.
func (f *Filter) Write(entries int, repr []byte, next func() (key []byte, ok bool)) (w Write) {
	var buf [16]uint64
	for more := !f.opts.ReadOnly; more; { // such a store will refuse it
		hashes := buf[:0]
		for key := []byte(nil); more && len(hashes) < len(buf); {
			if key, more = next(); more {
				hashes = append(hashes, f.recentHash(key))
			}
		}
		if len(hashes) == 0 {
			break
		}
		if w.repr == nil {
			w = Write{repr, f.recent.Begin(min(max(entries, 1), len(repr)))} // a header may lie
		}
		w.recent.Add(hashes...)
	}
	return w
}

// End must be called after the commit, whatever became of it.
func (w *Write) End() {
	if w.repr != nil {
		w.recent.End(binary.LittleEndian.Uint64(w.repr))
	}
}

// Ingest has the filter stand aside until it covers the tables of an ingest. Call it
// before the ingest, and its result afterwards.
func (f *Filter) Ingest() (ended func()) {
	if f.opts.ReadOnly {
		return func() {}
	}
	f.recent.BeginIngest()
	return f.recent.EndIngest
}

// JobBegan says that a flush or a compaction has begun. Like the next three, it is
// quick enough to be called under the store's mutex.
func (f *Filter) JobBegan(job int) { f.collected.jobBegan(job) }

// JobEnded says that it has ended, with or without an error.
func (f *Filter) JobEnded(job int) {
	f.collected.jobEnded(job)
	f.TablesChanged()
}

// Flushed says that a flush has ended, and that all writes up to seq are in tables.
func (f *Filter) Flushed(seq uint64) { f.recent.Flushed(seq) }

// TablesChanged asks for a round, in its own time.
func (f *Filter) TablesChanged() { signal(f.changed) }

// Before returns a callback that runs ours, and then the user's if there is one.
func Before[Info any](users, ours func(Info)) func(Info) {
	if users == nil {
		return ours
	}
	return func(info Info) {
		ours(info)
		users(info)
	}
}

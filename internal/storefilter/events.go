package storefilter

import (
	"encoding/binary"

	"github.com/graveyard-filter/graveyard/internal/recent"
)

// This file has what an adapter must tell the filter of.

// A Write is a commit that is under way.
type Write struct {
	filter *Filter
	keys   int
	repr   []byte
	begun  bool
	recent recent.Write
}

// Write begins the commit of a batch of so many entries. The store will write its first
// sequence number to the start of repr.
func (f *Filter) Write(entries int, repr []byte) Write {
	return Write{filter: f, keys: min(max(entries, 1), len(repr)), repr: repr} // a header may lie
}

// Add must be called with each key that the commit gives a value, before the store is.
func (w *Write) Add(key []byte) {
	f := w.filter
	if f.opts.ReadOnly { // the store will refuse it
		return
	}
	hash := f.recentHash(key)
	if !w.begun {
		w.recent, w.begun = f.recent.Begin(w.keys), true
	}
	w.recent.Add(hash)
}

// End must be called after the commit, whatever became of it.
func (w *Write) End() {
	if w.begun {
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

package storefilter

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
)

// This file has what an adapter must tell the filter of. Ingests are in ingest.go.

// A Write is a commit that is under way.
type Write struct {
	begun  bool // it gives some key a value
	recent recent.Write
}

// hashesAtOnce is how many keys have their memory fetched side by side.
const hashesAtOnce = 16

// Write must come before the commit of a batch of up to so many entries. Next returns each key
// that the batch gives a value. W must be ended even if this panics, as the user's Split may.
func (f *Filter) Write(w *Write, entries int, next func() (key []byte, ok bool)) {
	var buf [hashesAtOnce]uint64
	for more := f.followsWrites(); more; {
		hashes := buf[:0]
		for key := []byte(nil); more && len(hashes) < len(buf); {
			key, more = next()
			if more {
				hashes = append(hashes, f.recentHash(key))
			}
		}
		if len(hashes) == 0 {
			break
		}
		if !w.begun {
			*w = Write{true, f.recent.Begin(max(entries, 1))}
		}
		w.recent.Add(hashes...)
	}
}

// WriteKey is Write for one key.
func (f *Filter) WriteKey(key []byte) (w Write) {
	if f.followsWrites() {
		hash := f.recentHash(key)
		w = Write{true, f.recent.Begin(1)}
		w.recent.Add(hash)
	}
	return w
}

// End must be called after the commit, whatever became of it.
func (w *Write) End() {
	if w.begun {
		w.recent.End()
	}
}

// ExpectFlush may be called before the program has the store flush. Without it, the keys that are
// flushed can stay in their generation until the flush after that.
func (f *Filter) ExpectFlush() {
	if f.followsWrites() {
		f.whileAlive(func() { f.recent.ExpectFlush(f.db.QueueLength) })
	}
}

// JobBegan says that a flush or a compaction has begun. Like the next three, it is
// quick enough to be called under the store's mutex.
func (f *Filter) JobBegan(job int) {
	f.intake.JobBegan(job)
	f.signals.disk.send()
}

// JobEnded says that it has ended, with or without an error.
func (f *Filter) JobEnded(job int) {
	f.intake.JobEnded(job)
	f.TablesChanged()
}

// A Flush describes one that has ended.
type Flush struct {
	Input  int      // how many entries of the queue it has taken
	Ingest bool     // it has only moved the tables of an ingest
	Output []uint64 // the numbers of the tables
	Failed bool
}

// FlushEnded must be called under the same hold of the store's mutex as shortens its queue. The dating of
// generations rests on that.
func (f *Filter) FlushEnded(flush Flush) {
	switch {
	case flush.Failed:
	case flush.Ingest:
		f.recent.Flushed(1) // its input is its files
		f.ingests.flushed(flush.Output)
	default:
		f.recent.Flushed(flush.Input)
	}
}

// TablesChanged asks for a round, in its own time.
func (f *Filter) TablesChanged() {
	f.signals.unsurveyed.Store(true)
	f.signals.changed.send()
}

// NewCollector returns the collector of a table that the store is about to write.
func (f *Filter) NewCollector() *Collector { return f.intake.NewCollector(f.split) }

// TablesLinked says that a checkpoint has given the tables' files another name.
func (f *Filter) TablesLinked() {
	f.signals.linked.Store(true)
	f.TablesChanged()
}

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

// CheckMethods fails if a store's type has a method that is not among the known ones. An adapter
// embeds that type, and so would pass on a new way to write, around the filter.
func CheckMethods(db reflect.Type, known []string) error {
	for m := range db.Methods() {
		if !slices.Contains(known, m.Name) {
			return fmt.Errorf("this Pebble has a method %s, which may write keys that the filter would not see; a later release of the filter may know it", m.Name)
		}
	}
	return nil
}

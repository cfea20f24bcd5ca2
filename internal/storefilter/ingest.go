package storefilter

import (
	"context"

	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
)

// An Ingest is one that is under way. The store can show its keys before any event tells of
// them, so they enter a generation before the call.
type Ingest struct {
	filter       *Filter // nil if there is nothing to end
	recent       recent.Write
	queuedBefore uint64
}

// Ingest must come before an ingest of some files. If that also brings remote tables, or the files
// cannot be read or are too large, the filter stands aside until it covers the new tables.
func (f *Filter) Ingest(ctx context.Context, paths []string, remote bool) Ingest {
	if !f.followsWrites() {
		return Ingest{}
	}
	var (
		w    recent.Write
		seen = false
	)
	if !remote {
		w, seen = f.readIngest(ctx, paths)
	}
	if !seen {
		w = f.recent.BeginUnseen("it does not cover the latest ingest yet")
	}
	return Ingest{f, w, f.signals.queuedIngests.Load()}
}

// readIngest puts the keys of some files into a generation. If it cannot, it leaves no write under
// way. It keeps its errors to itself: the store will meet them too, and word them its own way.
func (f *Filter) readIngest(ctx context.Context, paths []string) (_ recent.Write, ok bool) {
	eachFile := func(fn func(TableFile) error) (err error) {
		for i := 0; i < len(paths) && err == nil; i++ {
			err = withFile(f.opts.Files, paths[i], fn)
		}
		return err
	}
	total := uint64(0)
	if eachFile(func(file TableFile) error {
		n, err := file.Values()
		total += min(n, 1<<40)
		return err
	}) != nil {
		return recent.Write{}, false
	}
	w, fits := f.recent.BeginIngest(total)
	if !fits {
		return recent.Write{}, false
	}

	hashes := make([]uint64, 0, hashesAtOnce)
	add := cancellable(ctx, func(key []byte) error {
		if hashes = append(hashes, f.recentHash(key)); len(hashes) == cap(hashes) {
			w.Add(hashes...)
			hashes = hashes[:0]
		}
		return nil
	})
	if eachFile(func(file TableFile) error { return file.Keys(Table{}, add) }) != nil {
		w.EndInTables()
		return recent.Write{}, false
	}
	w.Add(hashes...)
	return w, true
}

// IngestQueued says that an ingest has gone into the queue, or may have, and not straight among
// the tables. It must be called before that ingest returns.
func (f *Filter) IngestQueued() { f.signals.queuedIngests.Add(1) }

// End must be called after the ingest, whatever became of it.
//
// If the ingest was queued, the store flushes it by itself. If not, its tables are in the next
// listing, and its generation must not wait for a flush, which may never come.
func (in *Ingest) End() {
	f := in.filter
	if f == nil {
		return
	}
	if f.signals.queuedIngests.Load() == in.queuedBefore {
		in.recent.EndInTables()
	} else { // this one was queued, or another beside it
		f.whileOpen(func() { in.recent.EndQueued(f.db.QueueLength) })
	}
	f.TablesChanged()
}

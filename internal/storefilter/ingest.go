package storefilter

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
)

// An Ingest is one that is under way. The store can show its keys before any event tells of
// them, so they enter a generation before the call.
type Ingest struct {
	filter *Filter // nil if there is nothing to end
	recent recent.Write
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
	f.ingests.begin()
	return Ingest{f, w}
}

// readIngest puts the keys of some files into a generation. If it cannot, it leaves no write under
// way. It keeps its errors to itself: the store will meet them too, and word them its own way.
func (f *Filter) readIngest(ctx context.Context, paths []string) (_ recent.Write, ok bool) {
	eachFile := func(fn func(TableFile) error) (err error) {
		for i := 0; i < len(paths) && err == nil; i++ {
			err = binding.WithFile(f.opts.Files, paths[i], fn)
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
	add := binding.Cancellable(ctx, func(key []byte) error {
		hashes = append(hashes, f.recentHash(key))
		if len(hashes) == cap(hashes) {
			w.Add(hashes...)
			hashes = hashes[:0]
			return f.whyEnded()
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

// IngestQueued says that an ingest has put some tables into the queue, and not straight into the LSM.
// It must be called before that ingest returns.
func (f *Filter) IngestQueued(tables []uint64) { f.ingests.queue(tables) }

// End must be called after the ingest, whatever became of it.
func (in *Ingest) End() {
	if f := in.filter; f != nil {
		f.ingests.end(in.recent)
		f.TablesChanged()
	}
}

// ingests keeps the write of each ingest from ending until its tables are in the LSM.
//
// Most ingests put them there at once, and must not wait for a flush, which may never come. The others
// are queued, and the store flushes those by itself. An event does not say which call it is about, so
// a call waits for all the tables that are queued when it returns.
type ingests struct {
	mu       sync.Mutex
	calls    int             // under way
	queued   map[uint64]bool // tables
	early    map[uint64]bool // tables that were flushed before their call could say that they were queued
	returned []returnedIngest
}

type returnedIngest struct {
	write  recent.Write
	awaits []uint64
}

func (s *ingests) begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls++
	if s.queued == nil {
		s.queued, s.early = map[uint64]bool{}, map[uint64]bool{}
	}
}

func (s *ingests) queue(tables []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, number := range tables {
		if s.calls > 0 && !s.early[number] {
			s.queued[number] = true
		}
		delete(s.early, number)
	}
}

func (s *ingests) flushed(tables []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, number := range tables {
		if s.calls > 0 && !s.queued[number] {
			s.early[number] = true
		}
		delete(s.queued, number)
	}
	s.endThoseInTables()
}

func (s *ingests) end(w recent.Write) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls--
	if s.calls == 0 {
		clear(s.early)
	}
	s.returned = append(s.returned, returnedIngest{w, slices.Collect(maps.Keys(s.queued))})
	s.endThoseInTables()
}

func (s *ingests) endThoseInTables() {
	s.returned = slices.DeleteFunc(s.returned, func(in returnedIngest) bool {
		inTables := !slices.ContainsFunc(in.awaits, func(number uint64) bool { return s.queued[number] })
		if inTables {
			in.write.EndInTables()
		}
		return inTables
	})
}

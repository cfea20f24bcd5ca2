package storefilter

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
)

// Stats has the fields of the adapters' Stats, which explain them.
type Stats struct {
	InUse     bool
	Reason    string
	LastFault string

	Tables, TablesDone int

	Entries                               uint64
	FilterBytes, RosterBytes, RecentBytes uint64
	Generations                           int

	GetsSaved, FalsePositives uint64
	TablesRead, Rebuilds      uint64

	Advice string
}

// status is what the reconciler tells everyone else.
type status struct {
	served  atomic.Pointer[segments.View] // the mirror; nil while it cannot be trusted
	binding binding.Progress

	mu    sync.Mutex
	stats Stats // its Reason says why no mirror is served, if none is
}

func (s *status) update(change func(*Stats)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.stats)
}

// standAside takes the mirror from lookups.
func (s *status) standAside(why error, isFault bool) {
	s.update(func(s *Stats) {
		s.Reason = why.Error()
		if isFault {
			s.LastFault = s.Reason
		}
	})
	s.served.Store(nil)
}

// Stats returns the present figures. It reads no file.
func (f *Filter) Stats() (s Stats) {
	f.status.update(func(now *Stats) { s = *now })
	progress := &f.status.binding
	s.Tables, s.TablesDone, s.TablesRead = int(progress.Tables.Load()), int(progress.Bound.Load()), progress.Read.Load()
	gets := f.gauges.Read()
	s.GetsSaved, s.FalsePositives, s.Advice = gets.Saved, gets.FalsePositives, gets.Advice
	recent := f.recent.Status()
	s.Generations, s.RecentBytes = recent.Generations, recent.Bytes
	switch {
	case f.status.served.Load() == nil:
		s.Reason = cmp.Or(s.Reason, "it is catching up with the store's tables")
	case recent.Blind != "":
		s.Reason = recent.Blind
	default:
		s.InUse, s.Reason = true, ""
	}
	return s
}

package storefilter

import (
	"cmp"
	"time"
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

	Mode  Mode
	Cause string

	Gets                uint64
	Checked, Mismatches uint64
	TimesAside          uint64
	TimeAside           time.Duration
	TimeSaved           time.Duration
}

// Stats returns the present figures. It reads no file.
func (f *Filter) Stats() Stats {
	recent := f.recent.Status()
	s, hasMirror := f.status.read()
	s.Mode, s.Mismatches = f.Mode(), f.mismatches.count.Load()
	progress := &f.status.binding
	s.Tables, s.TablesDone, s.TablesRead = int(progress.Tables.Load()), int(progress.Bound.Load()), progress.Read.Load()
	gets := f.gauges.Read()
	s.Gets, s.GetsSaved, s.FalsePositives, s.Checked = gets.Gets, gets.Saved, gets.FalsePositives, gets.Checked
	s.TimeSaved, s.Advice = gets.TimeSaved, gets.Advice
	s.Generations, s.RecentBytes = recent.Generations, recent.Bytes
	switch {
	case s.InUse:
		s.Reason, s.Cause = "", ""
	case hasMirror && recent.BlindUntilFlush:
		s.Reason, s.Cause = recent.Blind, causeAwaitsFlush
	case hasMirror:
		s.Reason, s.Cause = cmp.Or(recent.Blind, "it is catching up with the latest writes"), causeCatchingUp
	}
	return s
}

package filtered

import (
	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// withHooks returns options that keep the filter informed. It wraps single callbacks,
// since AddEventListener would fill the others with no-ops in place of Pebble's defaults.
func withHooks(user *pebble.Options, f *storefilter.Filter) *pebble.Options {
	o := clone(user)
	if o.FS != nil && o.FS != vfs.Default && user.EventListener != nil && user.EventListener.DiskSlow == nil {
		// The health check of Options.WithFSDefaults calls the listener of those very options,
		// and counts on pebble.Open to fill this in. Any wrapper may have that check inside.
		user.EventListener.DiskSlow = func(pebble.DiskSlowInfo) {}
	}
	l := o.EventListener
	l.FlushBegin = storefilter.Before(l.FlushBegin, func(info pebble.FlushInfo) { f.JobBegan(info.JobID) })
	l.FlushEnd = storefilter.Before(l.FlushEnd, func(info pebble.FlushInfo) {
		f.FlushEnded(describeFlush(info))
		f.JobEnded(info.JobID)
	})
	l.TableIngested = storefilter.Before(l.TableIngested, func(info pebble.TableIngestInfo) { f.IngestQueued(queuedTables(info)) })
	l.CompactionBegin = storefilter.Before(l.CompactionBegin, func(info pebble.CompactionInfo) { f.JobBegan(info.JobID) })
	l.CompactionEnd = storefilter.Before(l.CompactionEnd, func(info pebble.CompactionInfo) { f.JobEnded(info.JobID) })
	addCollector(o, f)
	return o
}

// logTo returns a function that writes a line to the log that Pebble will use.
func logTo(o *pebble.Options) func(line string) {
	logger := o.Logger
	if o.LoggerAndTracer != nil {
		logger = o.LoggerAndTracer
	}
	return func(line string) { logger.Infof("%s", line) }
}

func describeFlush(info pebble.FlushInfo) storefilter.Flush {
	// This is the error of a flush that has succeeded, but had nothing to write. Pebble does not export it.
	const emptyFlush = "pebble: empty table"
	flush := storefilter.Flush{Input: info.Input, Ingest: info.Ingest, Failed: info.Err != nil && info.Err.Error() != emptyFlush}
	for _, t := range info.Output {
		flush.Output = append(flush.Output, uint64(t.FileNum))
	}
	return flush
}

// queuedTables returns the tables of an ingest that wait among the memtables. They have no level yet.
func queuedTables(info pebble.TableIngestInfo) (numbers []uint64) {
	for _, t := range info.Tables {
		if t.Level < 0 && info.Err == nil {
			numbers = append(numbers, uint64(t.FileNum))
		}
	}
	return numbers
}

package filtered

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// clone is Options.Clone, but shares nothing that we or Pebble would change.
func clone(o *pebble.Options) *pebble.Options {
	o = o.Clone()
	listener := pebble.EventListener{}
	if o.EventListener != nil {
		listener = *o.EventListener
	}
	o.EventListener, o.Filters, o.KeySchemas = &listener, maps.Clone(o.Filters), maps.Clone(o.KeySchemas)
	return o
}

// withDefaults returns the options as Pebble will take them, but for the health check.
func withDefaults(o *pebble.Options) *pebble.Options {
	if o = clone(o); o.FS == nil {
		o.FS = vfs.Default
	}
	o.EnsureDefaults()
	return o
}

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
	o.BlockPropertyCollectors = append(slices.Clone(o.BlockPropertyCollectors), func() pebble.BlockPropertyCollector { return collector{f.NewCollector()} })
	return o
}

func describeFlush(info pebble.FlushInfo) storefilter.Flush {
	flush := storefilter.Flush{Input: info.Input, Ingest: info.Ingest, Err: info.Err}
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

func checksHealth(fs vfs.FS) bool {
	model, closer := vfs.WithDiskHealthChecks(vfs.Default, time.Minute, nil, nil)
	_ = closer.Close() // it was never used
	return reflect.TypeOf(fs) == reflect.TypeOf(model)
}

// onDisk reports whether fs is the real file system. Any other wrapper may encrypt it.
func onDisk(fs vfs.FS) bool {
	if checksHealth(fs) {
		fs = fs.Unwrap()
	}
	return fs == vfs.Default
}

// A collector has a property for the whole table, and none for its blocks.
type collector struct{ *storefilter.Collector }

func (collector) Name() string { return storefilter.PropertyName }

func (c collector) AddPointKey(key pebble.InternalKey, _ []byte) error {
	if givesValue(key.Kind()) {
		c.Add(key.UserKey)
	}
	return nil
}

func (c collector) FinishTable(buf []byte) ([]byte, error) { return append(buf, c.Finish()...), nil }

func (collector) AddRangeKeys(sstable.Span) error { return nil }
func (collector) AddCollectedWithSuffixReplacement(_, _, _ []byte) error {
	return errors.ErrUnsupported
}
func (collector) SupportsSuffixReplacement() bool             { return false }
func (collector) FinishDataBlock(buf []byte) ([]byte, error)  { return buf, nil }
func (collector) AddPrevDataBlockToIndexBlock()               {}
func (collector) FinishIndexBlock(buf []byte) ([]byte, error) { return buf, nil }

package filtered

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// clone is Options.Clone, but shares nothing that we or Pebble would change.
func clone(o *pebble.Options) *pebble.Options {
	o = o.Clone()
	listener := pebble.EventListener{}
	if o.EventListener != nil {
		listener = *o.EventListener
	}
	o.EventListener, o.Filters, o.Levels = &listener, maps.Clone(o.Filters), slices.Clone(o.Levels)
	return o
}

// withDefaults returns the options as Pebble will take them, but for the health check.
func withDefaults(o *pebble.Options) *pebble.Options {
	if o = clone(o); o.FS == nil {
		o.FS = vfs.Default
	}
	o.Cache = nil // see files.Open
	return o.EnsureDefaults()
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
	o.TablePropertyCollectors = append(slices.Clone(o.TablePropertyCollectors), func() pebble.TablePropertyCollector { return collector{f.NewCollector()} })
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
	model, closer := vfs.WithDiskHealthChecks(vfs.Default, time.Minute, nil)
	_ = closer.Close() // it was never used
	return reflect.TypeOf(fs) == reflect.TypeOf(model)
}

// onDisk reports whether fs is the real file system. Any other wrapper may encrypt it.
func onDisk(fs vfs.FS) bool {
	if checksHealth(fs) {
		// In this version, the check has no method that tells what it wraps.
		inner := reflect.ValueOf(fs).Elem().FieldByName("fs")
		return inner.Kind() == reflect.Interface && !inner.IsNil() && inner.Elem().Type() == reflect.TypeOf(vfs.Default)
	}
	return fs == vfs.Default
}

type collector struct{ roster *storefilter.Collector }

func (collector) Name() string { return storefilter.PropertyName }

// Add is given range deletions too.
func (c collector) Add(key pebble.InternalKey, _ []byte) error {
	if givesValue(key.Kind()) {
		c.roster.Add(key.UserKey)
	}
	return nil
}

// Finish puts a byte first, as Pebble does for a block property, which this is in v2.
func (c collector) Finish(properties map[string]string) error {
	if property := c.roster.Finish(); property != nil {
		properties[storefilter.PropertyName] = "\xff" + string(property)
	}
	return nil
}

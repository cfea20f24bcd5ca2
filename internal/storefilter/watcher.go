package storefilter

import (
	"context"
	"time"
)

// watch is the watcher's goroutine.
func (f *Filter) watch(ctx context.Context) {
	dates, disk := time.NewTicker(checkInterval), time.NewTimer(0)
	defer dates.Stop()
	defer disk.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-dates.C:
			f.recent.DateQuiet(f.db.QueueLength)
		case <-f.signals.watch:
			f.recent.DateRetired(f.db.QueueLength)
		case <-f.signals.disk:
			disk.Reset(f.watchDisk())
		case <-disk.C:
			disk.Reset(f.watchDisk())
		}
	}
}

// watchDisk has the reconciler give up its files if the store is starved. It returns when to look
// again: before a fast disk could have used up what is free.
func (f *Filter) watchDisk() time.Duration {
	const bytesPerMillisecond, shortest = 2 << 20, 10
	if !f.signals.hasFiles.Load() {
		return checkInterval
	}
	room := f.site.Room()
	if room.Starved() {
		if cancel := f.signals.cancel.Load(); cancel != nil {
			(*cancel)()
		}
		f.signals.starved.send()
	}
	left := (room.Free - room.Reserve/2) / bytesPerMillisecond
	return time.Duration(min(max(left, shortest), checkInterval.Milliseconds())) * time.Millisecond
}

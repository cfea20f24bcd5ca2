package storefilter

import (
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
)

// This file keeps the filter from the store's reserve of disk. It begins only work that should fit,
// and the folder refuses any write that does not. The file remedy.go says what is then given up.

// makeRoom fails unless there is room for some rosters, and then for a mirror of so many
// entries to be open. That is a new one if anew is set. It drops the old one if only that makes room.
func (r *reconciler) makeRoom(rosters int, rosterBytes int64, entries uint64, anew bool) error {
	room := r.site.Room()
	file, log := folder.NewMirrorBytes(entries, r.opts.FalsePositiveRate)
	if r.lackedRoom { // so that it does not come and go with each small change of the free space
		rosterBytes += room.Reserve / 4
	}
	files := int64(rosters) + 3 // the mirror, its log, and one that is temporary
	need, needAnew := rosterBytes, rosterBytes+file+log
	switch {
	case anew || !r.folder.MayHold(entries):
		need = needAnew
	case r.folder.View() == nil:
		need += log
	}
	if need == 0 {
		return nil
	}
	err := room.Require(need, files)
	if usage := r.binder.Usage(); err != nil && room.Require(needAnew-usage.Mirror-usage.Dead, files) == nil {
		r.status.standAside(err, causeNoRoom)
		r.status.writeLog()
		r.drop(folder.Mirror, err)
		err = nil
	}
	if err != nil {
		return err
	}
	if !r.signals.hasFiles.Swap(true) {
		r.signals.disk.send()
	}
	return nil
}

// putsOffShrinking reports whether the open mirror will do, and a smaller one would not fit beside it.
func (r *reconciler) putsOffShrinking(entries uint64) bool {
	mirror, rate := r.folder.View(), r.opts.FalsePositiveRate
	if mirror == nil || !r.folder.MayHold(entries) || r.folder.Header().FalsePositiveRate != rate {
		return false
	}
	file, log := folder.NewMirrorBytes(entries, rate)
	return r.site.Room().Require(file+log, 2) != nil
}

// makeRoomToBind is makeRoom for binding the latest listing, and for all that follows. Before it gives up, it
// has the binder make a better estimate.
func (r *reconciler) makeRoomToBind() error {
	try := func() error {
		n := r.binder.Needs()
		return r.makeRoom(n.Rosters, n.RosterBytes+n.SpillBytes, n.Entries, false)
	}
	if try() == nil {
		return nil
	}
	r.binder.Sample()
	return try()
}

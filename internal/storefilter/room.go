package storefilter

import (
	"errors"
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// This file keeps the filter from the store's reserve of disk. It begins only work that should fit,
// and the folder refuses any write that does not. Rosters without a mirror are of no use, so
// those go as soon as the rest cannot follow. A whole filter stays until half the reserve is gone,
// since a compaction takes space only for a while.

var errStarved = fmt.Errorf("%w: it has removed its files, as the store is running out of disk", folder.ErrNoRoom)

// yieldIfStarved gives up all files if half the reserve is gone.
func (r *reconciler) yieldIfStarved() {
	if r.filter.signals.hasFiles.Load() && r.filter.site.Room().Starved() {
		r.removeFiles(errStarved)
	}
}

// yieldAfter gives up all files if a round has ended for lack of room, and they are of no use. It also
// does if the system itself has refused a write, which it can for a quota or for want of inodes.
func (r *reconciler) yieldAfter(err error) {
	_, ofTable := errors.AsType[tableError](err)
	noRoom := errors.Is(err, folder.ErrNoRoom)
	r.lackedRoom = r.lackedRoom || noRoom
	if r.filter.signals.hasFiles.Load() && (noRoom && (!r.folder.State.HasMirror() || r.filter.site.InMemory()) || folder.IsDiskFull(err) && !ofTable) {
		r.removeFiles(err)
	}
}

func (r *reconciler) removeFiles(why error) {
	r.stopCollectors()
	if r.folder.State.HasMirror() {
		r.loseMirror(why)
	}
	r.standAside(why)
	for number, b := range r.folder.State.Bindings { // to tell exactly how much room it needs to come back
		if b.Checked {
			r.tables.unread[number] = &unreadTable{keys: b.Count, prefixes: b.Count, sampled: true}
		}
	}
	r.folder.RemoveFiles()
	r.lackedRoom = true
	r.filter.signals.hasFiles.Store(false)
	r.filter.status.update(func(s *Stats) { s.TablesDone, s.Entries, s.FilterBytes, s.RosterBytes = 0, 0, 0, 0 })
}

// makeRoom fails unless there is room for some rosters, and then for a mirror of so many
// entries to be open. That is a new one if anew is set. It drops the old one if only that makes room.
func (r *reconciler) makeRoom(rosters int, rosterBytes int64, entries uint64, anew bool) error {
	room := r.filter.site.Room()
	file, log := folder.NewMirrorBytes(entries, r.filter.opts.FalsePositiveRate)
	if r.lackedRoom { // so that it does not come and go with each small change of the free space
		rosterBytes += room.Reserve / 4
	}
	files := int64(rosters) + 3 // the mirror, its log, and one that is temporary
	need, needAnew := rosterBytes, rosterBytes+file+log
	switch {
	case anew || !r.folder.MayHold(entries):
		need = needAnew
	case r.folder.Mirror() == nil:
		need += log
	}
	if need == 0 {
		return nil
	}
	err := room.Require(need, files)
	if err != nil && room.Require(needAnew-r.folder.MirrorsBytes(), files) == nil {
		r.standAside(err)
		r.folder.DropMirror()
		r.sweepBefore(0)
		err = nil
	}
	if err != nil {
		return err
	}
	if !r.filter.signals.hasFiles.Swap(true) {
		r.filter.signals.disk.send()
	}
	return nil
}

// putsOffShrinking reports whether the open mirror will do, and a smaller one would not fit beside it.
func (r *reconciler) putsOffShrinking(entries uint64) bool {
	mirror, rate := r.folder.Mirror(), r.filter.opts.FalsePositiveRate
	if mirror == nil || !r.folder.MayHold(entries) || mirror.Header().FalsePositiveRate != rate {
		return false
	}
	file, log := folder.NewMirrorBytes(entries, rate)
	return r.filter.site.Room().Require(file+log, 2) != nil
}

// makeRoomToRead is makeRoom for reading back some of a listing's tables, and for all that follows.
//
// A table says how many keys it has, but many may share a prefix. So before it gives up, it takes samples.
func (r *reconciler) makeRoomToRead(unread []Table) error {
	plan := func() error {
		var entries, rosters, spill uint64
		for _, b := range r.folder.State.Bindings {
			if b.Checked {
				entries += b.Count
			}
		}
		for _, t := range unread {
			prefixes := r.tables.unread[t.Number].prefixes
			entries, rosters = entries+prefixes, rosters+uint64(roster.Ref{Count: prefixes}.Bytes())
			if prefixes > uint64(sortedAtOnce()) {
				spill = max(spill, 8*prefixes)
			}
		}
		return r.makeRoom(len(unread), int64(rosters+spill), entries, false)
	}
	if plan() == nil {
		return nil
	}
	for _, t := range unread {
		r.samplePrefixes(t)
	}
	return plan()
}

// samplePrefixes estimates a table's prefixes from its first keys, once.
func (r *reconciler) samplePrefixes(t Table) {
	const sampleKeys = 1024
	u := r.tables.unread[t.Number]
	if u.sampled || u.keys <= sampleKeys {
		return
	}
	keys, prefixes, last, enough := uint64(0), uint64(0), uint64(0), errors.New("enough")
	err := r.withTable(t, func(file TableFile) error {
		return file.Keys(t, func(key []byte) error {
			if sum := r.filter.sum(key); sum != last {
				prefixes, last = prefixes+1, sum
			}
			if keys++; keys == sampleKeys {
				return enough
			}
			return nil
		})
	})
	if u.sampled = true; errors.Is(err, enough) {
		u.prefixes = u.keys * prefixes / keys
	}
}

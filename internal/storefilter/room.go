package storefilter

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// This file keeps the filter from the store's reserve of disk. It begins only work that should fit,
// and the folder refuses any write that does not. Rosters without a mirror are of no use, so
// those go as soon as the rest cannot follow. A whole filter stays until half the reserve is gone,
// since a compaction takes space only for a while.

// A shortage is what the reconciler remembers from a lack of room until the filter is in use again.
type shortage struct {
	begun bool
	// prefixShare is the prefixes for each key in a sample of the tables, or 0 until one is taken.
	prefixShare float64
}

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
	if _, foreseen := errors.AsType[wontFit](err); noRoom && !foreseen {
		r.shortage.prefixShare = 1 // the sample may have misled us
	}
	r.shortage.begun = r.shortage.begun || noRoom
	if r.filter.signals.hasFiles.Load() && (noRoom && !r.folder.State.HasMirror() || folder.IsDiskFull(err) && !ofTable) {
		r.removeFiles(err)
	}
}

func (r *reconciler) removeFiles(why error) {
	r.stopCollectors()
	if r.folder.State.HasMirror() {
		r.loseMirror(why)
	}
	r.standAside(why)
	r.folder.RemoveFiles()
	r.shortage.begun = true
	r.filter.signals.hasFiles.Store(false)
	r.filter.status.update(func(s *Stats) { s.TablesDone, s.Entries, s.FilterBytes, s.RosterBytes = 0, 0, 0, 0 })
}

// wontFit is the lack of room for work that has not begun.
type wontFit struct{ error }

func (w wontFit) Unwrap() error { return w.error }

// makeRoom fails unless there is room for some bytes of rosters, and then for a mirror of so many
// entries to be open. That is a new one if anew is set. It drops the old one if only that makes room.
func (r *reconciler) makeRoom(rosterBytes int64, entries uint64, anew bool) error {
	room := r.filter.site.Room()
	file, log := folder.NewMirrorBytes(entries, r.filter.opts.FalsePositiveRate)
	if r.shortage.begun { // so that it does not come and go with each small change of the free space
		rosterBytes += room.Reserve / 4
	}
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
	err := room.Require(need)
	if err != nil && needAnew <= room.Spare()+r.folder.MirrorsBytes() {
		r.standAside(err)
		r.folder.DropMirror()
		r.sweepBefore(0)
		err = nil
	}
	if err != nil {
		return wontFit{err}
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
	return r.filter.site.Room().Require(file+log) != nil
}

// makeRoomToRead is makeRoom for reading back some of a listing's tables, and for all that follows.
//
// A table says how many keys it has, but many may share a prefix. So before it gives up, it takes a sample.
func (r *reconciler) makeRoomToRead(unread []Table) error {
	plan := func(prefixShare float64) error {
		var entries, rosters, spill uint64
		for _, b := range r.folder.State.Bindings {
			if b.Checked {
				entries += b.Count
			}
		}
		for _, t := range unread {
			prefixes := uint64(float64(r.tables.keys[t.Number]) * prefixShare)
			entries, rosters = entries+prefixes, rosters+uint64(roster.Ref{Count: prefixes}.Bytes())
			if prefixes > uint64(sortedAtOnce()) {
				spill = max(spill, 8*prefixes)
			}
		}
		return r.makeRoom(int64(rosters+spill), entries, false)
	}
	err := plan(cmp.Or(r.shortage.prefixShare, 1))
	if err != nil && len(unread) > 0 && r.shortage.prefixShare == 0 {
		r.shortage.prefixShare = r.samplePrefixes(unread)
		err = plan(r.shortage.prefixShare)
	}
	return err
}

// samplePrefixes returns the prefixes for each key at the start of the largest tables.
func (r *reconciler) samplePrefixes(tables []Table) float64 {
	const sampledTables, keysOfEach = 16, 1024
	tables = slices.SortedFunc(slices.Values(tables), func(a, b Table) int { return cmp.Compare(r.tables.keys[b.Number], r.tables.keys[a.Number]) })
	keys, prefixes, last, enough := 1, 1, uint64(0), errors.New("enough")
	for _, t := range tables[:min(len(tables), sampledTables)] {
		limit := keys + keysOfEach
		_ = r.withTable(t, func(file TableFile) error { // a smaller sample will do
			return file.Keys(t, func(key []byte) error {
				if sum := r.filter.sum(key); sum != last {
					prefixes, last = prefixes+1, sum
				}
				if keys++; keys == limit {
					return enough
				}
				return nil
			})
		})
	}
	return float64(prefixes) / float64(keys)
}

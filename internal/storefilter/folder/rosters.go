package folder

import (
	"errors"
	"io/fs"
	"iter"
	"maps"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// This file keeps track of the rosters in a folder, so that pruning them needs no listing of it.

// takeStock finds the rosters that are in the folder.
func (d *Folder) takeStock() error {
	names, err := d.fs.List(d.dir)
	named := make(map[roster.ID]int64, len(d.state.bindings))
	for _, b := range d.state.bindings {
		named[b.ID] = b.Bytes()
	}
	d.rosters = make(map[roster.ID]int64, len(names))
	for _, name := range names {
		id, ok := roster.ParseName(name)
		if !ok {
			continue
		}
		bytes, known := named[id]
		if !known {
			stamp, _ := d.fs.Stamp(d.path(name)) // what cannot be looked at counts as empty
			bytes = stamp.Size
		}
		d.rosters[id] = bytes
	}
	return err
}

// NoteRoster must be called for each roster that is written to the shelf. Its name may not be durable yet.
func (d *Folder) NoteRoster(r roster.Ref) { d.rosters[r.ID] = r.Bytes() }

// Rosters returns the ids of the rosters in the folder.
func (d *Folder) Rosters() iter.Seq[roster.ID] { return maps.Keys(d.rosters) }

// RosterBytes returns the size of a roster, and whether the folder has it.
func (d *Folder) RosterBytes(id roster.ID) (bytes int64, there bool) {
	bytes, there = d.rosters[id]
	return bytes, there
}

// A Use is a reason to keep a roster. The later ones count for more.
type Use uint8

// The uses.
const (
	Unused   Use = iota
	Unlisted     // its table may still be being written
	Dead         // its table is gone, but the mirror or a round still needs it
	Live         // its table is in the store
)

// Prune removes the rosters that the mirror does not need, and that have no other use. It adds those that the
// mirror needs to uses, and returns the bytes of what is left.
func (d *Folder) Prune(uses map[roster.ID]Use) (u Usage) {
	for _, r := range slices.Concat(d.state.covered, d.state.coming) {
		uses[r.ID] = max(uses[r.ID], Dead)
	}
	for id, bytes := range d.rosters {
		switch uses[id] {
		case Live:
			u.Live += bytes
		case Dead:
			u.Dead += bytes
		case Unlisted:
			u.Unlisted += bytes
		default:
			if err := d.fs.Remove(d.Shelf().Path(id)); err == nil || errors.Is(err, fs.ErrNotExist) {
				delete(d.rosters, id)
			}
		}
	}
	u.Mirror = d.mirrorBytes() + d.buildingBytes
	return u
}

// Cluttered reports whether the folder has far more rosters than its bindings account for. That is so after a
// run of Opens that each ended before it could prune.
func (d *Folder) Cluttered() bool {
	spare := int64(8 << 20)
	for _, b := range d.state.bindings {
		spare += 2 * b.Bytes()
	}
	for _, bytes := range d.rosters {
		spare -= bytes
	}
	return spare < 0
}

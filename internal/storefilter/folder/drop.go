package folder

import (
	"fmt"
	"strings"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// A Part is what a folder can give up. From OpenMirror to AllFiles, each includes those before it.
type Part int

// The parts.
const (
	Nothing    Part = iota
	OpenMirror      // the mirror is closed as by a crash, and Resume can go on from there
	Mirror          // its files are removed, and it must be built again from the rosters
	Rosters         // they are removed too, and the tables must be read again
	AllFiles        // so is the state: only the empty lock file stays
	Lock            // the mirror is closed and the folder unlocked, with no write; the Folder is then of no more use
)

// Drop gives up a part. It cannot fail: a file that stays costs only space, until the next Load.
func (d *Folder) Drop(part Part) {
	if part != Nothing {
		d.discardMirror()
	}
	switch part {
	case Mirror:
		d.forgetMirror()
		_ = d.Save() // first, so that it never names what is gone
		d.removeLeftovers()
	case Rosters, AllFiles:
		d.state = newState()
		if part == Rosters {
			_ = d.Save()
		} else {
			_ = d.fs.Remove(d.path(stateName))
		}
		d.removeFiles(func(name string) bool { return name != stateName })
		clear(d.rosters)
		d.bookmark = nil
	case Lock:
		if d.lock != nil {
			_ = d.lock.Close() // it has no contents
		}
	}
}

func (d *Folder) discardMirror() {
	if d.writer != nil {
		d.writer.Discard()
	} else if d.mirror != nil {
		_ = d.mirror.Close() // it was only read
	}
	d.mirror, d.writer = nil, nil
}

// forgetMirror makes a state that names no mirror.
func (d *Folder) forgetMirror() { d.state = state{seed: d.state.seed, bindings: d.state.bindings} }

// removeLeftovers removes temporary files, and each mirror but the one that the state names.
func (d *Folder) removeLeftovers() {
	mirror := mirrorName(d.state.mirrorID)
	d.removeFiles(func(name string) bool {
		return vfs.FinalName(name) != name || strings.HasPrefix(name, mirrorPrefix) && name != mirror && name != wal.Path(mirror)
	})
}

// removeFiles removes those of our files that are unwanted.
func (d *Folder) removeFiles(unwanted func(name string) bool) {
	names, _ := d.fs.List(d.dir)
	for _, name := range names {
		if unwanted(name) && isOurs(vfs.FinalName(name)) {
			_ = d.fs.Remove(d.path(name))
		}
	}
}

// isOurs reports whether a name is that of a state, a bookmark, a roster, a mirror or its log.
func isOurs(name string) bool {
	if _, ok := roster.ParseName(name); ok {
		return true
	}
	var number uint64
	if _, err := fmt.Sscanf(strings.TrimPrefix(name, mirrorPrefix), "%16x", &number); err == nil {
		return name == mirrorName(number) || name == wal.Path(mirrorName(number))
	}
	return name == stateName || name == bookmarkName
}

// Package folder keeps the files of a store filter: its state, its rosters and its mirror.
// It knows nothing of the store's tables but their numbers, and has no goroutine.
//
// # Terms
//
// A site is where a folder is, or will be. A Folder is one that has been locked.
//
// The mirror is an ordinary filter file that holds exactly the multiset sum of the covered
// rosters. A round takes the mirror from one set of rosters to another.
//
// The state is a small file that lists the covered rosters and the bindings. A binding says what
// roster a table has. Only the methods of Folder change the state.
//
// The bookmark is a smaller file that says how far some work had got when it was cut short.
//
// The reserve is the free space that no write of ours may take; see [Room].
//
// # Locks
//
// A lock on a file in the folder keeps out other stores and gffsck. A Folder is for one
// goroutine at a time. Others may look keys up in its mirror, write rosters to its shelf, and
// ask its site for the room.
package folder

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// Name is the name of the folder within a store's, unless its user names another.
const Name = "graveyard"

// The folder may be one that its user keeps other things in, so no name is a likely one.
const (
	lockName     = "graveyard.lock"
	stateName    = "graveyard.state"
	bookmarkName = "graveyard.bookmark"
	mirrorPrefix = "graveyard-"
)

func mirrorName(number uint64) string { return fmt.Sprintf("%s%016x.gf", mirrorPrefix, number) }

// A Folder is the locked directory of a filter's files.
type Folder struct {
	site *Site
	fs   vfs.FS
	dir  string
	lock vfs.File // whose owner and permissions the state and the mirror get too

	state   state               // the latest, which the state's file may lag behind until Save
	rosters map[roster.ID]int64 // the size of each that is in the folder, whether or not the state names it
	mirror  openMirror          // nil unless the one that the state names is open
	writer  *writer.Writer      // the same, if it is open for writing

	bookmark      *bookmark // nil if there is no such file
	buildCutShort bool      // the last Open did not get to the end of a Rebuild
	buildingBytes int64     // the size of the mirror that Rebuild is writing
	namesUnsynced bool      // a binding names a roster whose name may not be durable
	accessChanged bool      // someone has run chown or chmod over the files since the state was saved
}

func (d *Folder) path(name string) string { return filepath.Join(d.dir, name) }
func (d *Folder) mirrorPath() string      { return d.path(mirrorName(d.state.mirrorID)) }

// Shelf returns the folder's rosters.
func (d *Folder) Shelf() roster.Shelf {
	return roster.Shelf{FS: d.fs, Dir: d.dir, Seed: d.state.seed, SortBytes: d.site.sortBytes}
}

func (d *Folder) takeLock(mode vfs.Mode) error {
	lock, err := d.fs.Open(d.path(lockName), mode)
	if mode == vfs.Write && errors.Is(err, fs.ErrNotExist) {
		lock, err = d.fs.Open(d.path(lockName), vfs.Create)
	}
	if err == nil {
		d.lock = lock
	}
	return err
}

// CheckLock fails if the folder, or its store's, was moved, removed or replaced.
func (d *Folder) CheckLock() error {
	if err := d.site.CheckStore(); err != nil {
		return err
	}
	if ours, err := d.lock.HasName(d.path(lockName)); !ours {
		return cmp.Or(err, fmt.Errorf("%s %w", d.path(lockName), vfs.ErrMoved))
	}
	return nil
}

// Close closes the mirror and saves the state, and unlocks the folder. What it fails to save
// is made again.
func (d *Folder) Close() {
	if d.site.inMemory {
		d.Drop(AllFiles)
	} else if d.CheckLock() == nil {
		_ = d.closeMirror()
	}
	d.Drop(Lock)
}

// Load reads the state, and clears away what a crash has left half written. If the state
// is lost, it returns that error too, but the folder then has a new one and can be used.
func (d *Folder) Load() error {
	stateErr := d.readState()
	if stateErr != nil && !IsLost(stateErr) {
		return stateErr
	}
	if err := d.takeStock(); err != nil {
		return err
	}
	if stateErr != nil {
		d.startOver()
	}
	d.readBookmark()
	d.removeLeftovers()
	return stateErr
}

// LoadReadOnly only reads the state.
func (d *Folder) LoadReadOnly() error { return d.readState() }

func (d *Folder) readState() error {
	const most = 1 << 30 // bytes: for millions of tables
	f, err := d.fs.Open(d.path(stateName), vfs.Read)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }() // it was only read
	size, err := f.Size()
	if err != nil {
		return err
	}
	var s state
	if size > most {
		err = frame.Corrupt("it is too large")
	} else if data, readErr := vfs.ReadUpTo(f, make([]byte, size), 0); readErr != nil {
		return readErr
	} else if s, err = decodeState(data); err == nil {
		d.state, d.accessChanged = s, d.site.storeAccessChanged || d.lockChangedAfterState()
		return nil
	}
	return &fs.PathError{Op: "read", Path: d.path(stateName), Err: err}
}

// IsLost reports whether an error means that a file is missing or damaged, and not just out of reach.
func IsLost(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, format.ErrCorrupt)
}

// startOver makes an empty state. It takes the seed of the rosters that are there, if
// any are, as those can then be bound again.
func (d *Folder) startOver() {
	d.state = newState()
	for id := range d.rosters {
		if seed, err := d.Shelf().SeedOf(id); err == nil {
			d.state.seed = seed
			return
		}
	}
}

// newState returns an empty state with a new seed, under which no file of the folder is valid.
func newState() state { return state{seed: rand.Uint64(), bindings: map[uint64]Binding{}} }

// Save replaces the state's file, durably.
func (d *Folder) Save() error {
	if d.namesUnsynced {
		if err := d.fs.SyncDir(d.path(stateName)); err != nil {
			return err
		}
		d.namesUnsynced = false
	}
	t, err := vfs.CreateTemp(d.fs, d.path(stateName), d.lock)
	if err != nil {
		return err
	}
	if _, err = t.WriteAt(d.state.encode(), 0); err == nil {
		err = t.Publish(nil)
	}
	return errors.Join(err, t.Close())
}

// Package folder keeps the files of a store filter: its state, its rosters and its mirror.
// It knows nothing of the store's tables but their numbers, and has no goroutine.
//
// # Terms
//
// A site is where a folder is, or will be. A Folder is one that has been locked.
//
// The mirror is an ordinary filter file that holds exactly the multiset sum of the covered
// rosters. The state is a small file that lists those, and the bindings, each of which says
// what roster a table has. A round takes the mirror from one set of rosters to another.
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
	"slices"
	"strings"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// Name is the name of the folder within a store's, unless its user names another.
const Name = "graveyard"

// The folder may be one that its user keeps other things in, so no name is a likely one.
const (
	lockName     = "graveyard.lock"
	stateName    = "graveyard.state"
	mirrorPrefix = "graveyard-"
)

func mirrorName(number uint64) string { return fmt.Sprintf("%s%016x.gf", mirrorPrefix, number) }

// A Folder is the locked directory of a filter's files.
type Folder struct {
	// State is the latest, which the state's file may lag behind until Save.
	State State

	site   *Site
	fs     vfs.FS
	dir    string
	lock   vfs.File       // whose owner and permissions the state and the mirror get too
	mirror *writer.Writer // nil unless the one that State names is open
	// accessChanged says that someone has run chown or chmod over the files since the state was saved.
	accessChanged bool
}

func (d *Folder) path(name string) string { return filepath.Join(d.dir, name) }
func (d *Folder) mirrorPath() string      { return d.path(mirrorName(d.State.mirrorID)) }

// Shelf returns the folder's rosters.
func (d *Folder) Shelf() roster.Shelf {
	return roster.Shelf{FS: d.fs, Dir: d.dir, Seed: d.State.Seed, SortBytes: d.site.sortBytes}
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
		d.RemoveFiles()
	} else if d.CheckLock() == nil {
		_ = d.closeMirror()
	}
	d.Unlock()
}

// Unlock is Close without a write.
func (d *Folder) Unlock() {
	if d.SuspendMirror(); d.lock != nil {
		_ = d.lock.Close() // it has no contents
	}
}

// Load reads the state, and clears away what a crash has left half written. If the state
// is lost, it returns that error too, but the folder then has a new one and can be used.
func (d *Folder) Load() error {
	err := d.readState()
	if IsLost(err) {
		d.startOver()
	} else if err != nil {
		return err
	}
	d.sweepTemps()
	return err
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
	var s State
	if size > most {
		err = frame.Corrupt("it is too large")
	} else if data, readErr := vfs.ReadUpTo(f, make([]byte, size), 0); readErr != nil {
		return readErr
	} else if s, err = decodeState(data); err == nil {
		d.State, d.accessChanged = s, d.site.storeAccessChanged || d.lockChangedAfterState()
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
	d.Invalidate()
	for _, id := range d.rosterIDs() {
		if seed, err := d.Shelf().SeedOf(id); err == nil {
			d.State.Seed = seed
			return
		}
	}
}

// rosterIDs lists the rosters in the folder, or none if it cannot be read.
func (d *Folder) rosterIDs() (ids []roster.ID) {
	names, _ := d.fs.List(d.dir)
	for _, name := range names {
		if id, ok := roster.ParseName(name); ok {
			ids = append(ids, id)
		}
	}
	return ids
}

// Invalidate makes an empty state with a new seed, under which no file of the folder is valid.
func (d *Folder) Invalidate() {
	d.DropMirror()
	d.State = State{Seed: rand.Uint64(), Bindings: map[uint64]Binding{}}
}

// RemoveFiles gives up all the space that the folder takes. Only the empty lock file stays.
func (d *Folder) RemoveFiles() {
	d.Invalidate()
	_ = d.fs.Remove(d.path(stateName)) // first, so that it never names what is gone
	names, _ := d.fs.List(d.dir)
	d.remove(names, func(string) bool { return true })
}

// SyncNames makes the names of all rosters durable.
func (d *Folder) SyncNames() error { return d.fs.SyncDir(d.path(stateName)) }

// Save replaces the state's file, durably. The rosters that it names must be durable.
func (d *Folder) Save() error {
	t, err := vfs.CreateTemp(d.fs, d.path(stateName), d.lock)
	if err != nil {
		return err
	}
	if _, err = t.WriteAt(d.State.encode(), 0); err == nil {
		err = t.Publish(nil)
	}
	return errors.Join(err, t.Close())
}

// Sweep removes those of our files that the state does not name, except the rosters
// that spare returns. A file that stays costs only space, until the next sweep.
func (d *Folder) Sweep(spare func() []roster.ID) {
	names, _ := d.fs.List(d.dir)
	mirror := mirrorName(d.State.mirrorID)
	keep := map[string]bool{mirror: true, wal.Path(mirror): true, stateName: true}
	for _, id := range spare() { // after the listing, so that it knows of all that is listed
		keep[id.Name()] = true
	}
	for _, r := range slices.Concat(d.State.Covered, d.State.coming) {
		keep[r.ID.Name()] = true
	}
	for _, b := range d.State.Bindings {
		keep[b.ID.Name()] = true
	}
	d.remove(names, func(name string) bool { return !keep[name] })
}

// sweepTemps removes what a crash has left half written.
func (d *Folder) sweepTemps() {
	names, _ := d.fs.List(d.dir)
	d.remove(names, func(name string) bool { return vfs.FinalName(name) != name })
}

func (d *Folder) remove(names []string, dead func(name string) bool) {
	for _, name := range names {
		if dead(name) && isOurs(vfs.FinalName(name)) {
			_ = d.fs.Remove(d.path(name))
		}
	}
}

// isOurs reports whether a name is that of a state, a roster, a mirror or its log.
func isOurs(name string) bool {
	if _, ok := roster.ParseName(name); ok {
		return true
	}
	var number uint64
	if _, err := fmt.Sscanf(strings.TrimPrefix(name, mirrorPrefix), "%16x", &number); err == nil {
		return name == mirrorName(number) || name == wal.Path(mirrorName(number))
	}
	return name == stateName
}

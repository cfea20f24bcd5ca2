package storefilter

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
)

// The folder may be one that its user keeps other things in, so no name is a likely one.
const (
	lockName     = "graveyard.lock"
	stateName    = "graveyard.state"
	mirrorPrefix = "graveyard-"
)

func mirrorName(number uint64) string { return fmt.Sprintf("%s%016x.gf", mirrorPrefix, number) }

// A folder is the locked directory of a filter's files, and its state.
type folder struct {
	fs   vfs.FS
	dir  string
	lock vfs.File // whose owner and permissions the state and the mirror get too
	state
}

// A home is where a folder is, or will be.
type home struct {
	fs  vfs.FS
	dir string
}

// lock keeps other stores, and gffsck, out of a folder. Mode Write creates it.
func (h home) lock(mode vfs.Mode) (*folder, error) {
	if mode == vfs.Write {
		if err := h.fs.MakeDir(h.dir); err != nil {
			return nil, err
		}
	}
	d, err := h.unlocked()
	if err != nil {
		return nil, err
	}
	if d.lock, err = d.fs.Open(d.path(lockName), mode); mode == vfs.Write && errors.Is(err, fs.ErrNotExist) {
		d.lock, err = d.fs.Open(d.path(lockName), vfs.Create)
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (h home) unlocked() (*folder, error) {
	dir, err := h.fs.Resolve(h.dir)
	return &folder{fs: h.fs, dir: dir, state: state{bindings: map[uint64]binding{}}}, err
}

func (d *folder) path(name string) string { return filepath.Join(d.dir, name) }
func (d *folder) mirrorPath() string      { return d.path(mirrorName(d.mirrorID)) }
func (d *folder) shelf() roster.Shelf     { return roster.Shelf{FS: d.fs, Dir: d.dir, Seed: d.seed} }

// checkLock fails if the folder was removed or replaced.
func (d *folder) checkLock() error {
	if ours, err := d.lock.HasName(d.path(lockName)); !ours {
		return cmp.Or(err, fmt.Errorf("%s was removed or replaced", d.path(lockName)))
	}
	return nil
}

// load reads the state.
func (d *folder) load() error {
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
		d.state = s
		return nil
	}
	return &fs.PathError{Op: "read", Path: d.path(stateName), Err: err}
}

// lost reports whether an error means that a file is missing or damaged, and not just out of reach.
func lost(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, format.ErrCorrupt)
}

// startOver makes an empty state. It takes the seed of the rosters that are there, if
// any are, as those can then be bound again.
func (d *folder) startOver() {
	d.startAfresh()
	for _, id := range d.rosterIDs() {
		if seed, err := d.shelf().SeedOf(id); err == nil {
			d.seed = seed
			return
		}
	}
}

// rosterIDs lists the rosters in the folder, or none if it cannot be read.
func (d *folder) rosterIDs() (ids []roster.ID) {
	names, _ := d.fs.List(d.dir)
	for _, name := range names {
		if id, ok := roster.ParseName(name); ok {
			ids = append(ids, id)
		}
	}
	return ids
}

// startAfresh makes an empty state under which no file of the folder is valid.
func (d *folder) startAfresh() { d.state = state{seed: rand.Uint64(), bindings: map[uint64]binding{}} }

// save replaces the state's file, durably. The rosters that it names must be durable.
func (d *folder) save() error {
	t, err := vfs.CreateTemp(d.fs, d.path(stateName), d.lock)
	if err != nil {
		return err
	}
	if _, err = t.WriteAt(d.encode(), 0); err == nil {
		err = t.Publish(nil)
	}
	return errors.Join(err, t.Close())
}

// sweep removes those of our files that the state does not name, except the rosters
// that spare returns. A file that stays costs only space, until the next sweep.
func (d *folder) sweep(spare func() []roster.ID) {
	names, _ := d.fs.List(d.dir)
	keep := map[string]bool{mirrorName(d.mirrorID): true, wal.Path(mirrorName(d.mirrorID)): true, stateName: true}
	for _, id := range spare() { // after the listing, so that it knows of all that is listed
		keep[id.Name()] = true
	}
	for _, r := range slices.Concat(d.covered, d.coming) {
		keep[r.ID.Name()] = true
	}
	for _, b := range d.bindings {
		keep[b.ID.Name()] = true
	}
	d.remove(names, func(name string) bool { return !keep[name] })
}

// sweepTemps removes what a crash has left half written.
func (d *folder) sweepTemps() {
	names, _ := d.fs.List(d.dir)
	d.remove(names, func(name string) bool { return vfs.FinalName(name) != name })
}

func (d *folder) remove(names []string, dead func(name string) bool) {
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

package build

import (
	"errors"
	"io/fs"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/store"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A target is a filter file that is being made from nothing.
type target struct {
	*vfs.Temp
	fs       vfs.FS
	path     string
	replaces bool
	old      vfs.File // the file that it replaces, locked
}

// newTarget claims a path. Unless replace is set, no file may have it.
func newTarget(fsys vfs.FS, path string, replace bool) (_ *target, err error) {
	t := &target{fs: fsys, replaces: replace}
	if t.path, err = fsys.Resolve(path); err != nil {
		return nil, err
	}
	if err := t.claim(); err != nil {
		return nil, err
	}
	if t.Temp, err = vfs.CreateTemp(fsys, t.path); err != nil {
		return nil, errors.Join(err, t.closeOld())
	}
	return t, nil
}

// FromHashes makes a new filter file of h's capacity. It may ask for the hashes more
// than once. If model is not nil, the file gets its permissions.
func FromHashes(fsys vfs.FS, path string, h format.Header, hashes func() HashReader, model vfs.File, progress Progress) error {
	t, err := newTarget(fsys, path, false)
	if err != nil {
		return err
	}
	t.CopyAccess(model)
	err = t.finish(h, true, func() Source { return HashSource(layout.SpaceOf(h), hashes()) }, progress)
	return errors.Join(err, t.Close())
}

// claim verifies that the path is free, or locks the filter file that has it.
func (t *target) claim() (err error) {
	if t.old != nil {
		return nil
	}
	if exists, err := t.fs.Exists(t.path); err != nil || !exists {
		return err
	}
	if !t.replaces {
		return &fs.PathError{Op: "create", Path: t.path, Err: fs.ErrExist}
	}
	t.old, err = store.OpenToReplace(t.fs, t.path)
	return err
}

// write writes the file. Keys with many copies fill segments unevenly, so where
// they are within the capacity and yet do not fit, it tries again with more slots.
func (t *target) write(h format.Header, withinCapacity bool, source func() Source, progress Progress) error {
	for room := h.Capacity; ; {
		err := Write(t.Temp, h, source(), progress)
		if room += room/8 + 1; !errors.Is(err, store.ErrFull) || !withinCapacity || room > 3*h.Capacity {
			return err
		}
		roomier, sizeErr := layout.Resized(h, room)
		if sizeErr != nil {
			return err
		}
		h.Geometry = roomier.Geometry
	}
}

// finish writes the file and gives it its name.
func (t *target) finish(h format.Header, withinCapacity bool, source func() Source, progress Progress) error {
	if err := t.write(h, withinCapacity, source, progress); err != nil {
		return err
	}
	if err := t.claim(); err != nil { // again, as that took a while
		return err
	}
	if t.old != nil {
		t.CopyAccess(t.old)
		return store.Supersede(t.fs, t.path, t.takeOld(), t.Temp)
	}
	err := t.Publish()
	if err != nil && t.Published() {
		return errors.Join(err, t.fs.Remove(t.path))
	}
	return err
}

func (t *target) takeOld() vfs.File {
	old := t.old
	t.old = nil
	return old
}

func (t *target) closeOld() error {
	if old := t.takeOld(); old != nil {
		return old.Close()
	}
	return nil
}

func (t *target) Close() error { return errors.Join(t.Temp.Close(), t.closeOld()) }

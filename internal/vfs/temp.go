package vfs

import (
	"errors"
	"io/fs"
	"strings"
)

// Files that exist only while a new version of a file is being made have its
// name, and one of these.
const (
	tempSuffix  = ".graveyard-tmp"
	spillSuffix = ".graveyard-spill"
)

// FinalName returns the name that a temporary file stands in for. Any other name comes
// back as it is.
func FinalName(name string) string {
	return strings.TrimSuffix(strings.TrimSuffix(name, tempSuffix), spillSuffix)
}

// A Temp is a file that takes its real name only once it is complete.
//
// A path has one temporary name. Its lock keeps out anyone else who would make
// that path, and lets the next one clear away what a crash left there.
type Temp struct {
	File      // nil once closed, or taken over by the caller
	fs        FS
	path      string
	spill     File
	published bool
}

// CreateTemp starts a new version of the file at path, which must be resolved.
func CreateTemp(fsys FS, path string) (*Temp, error) {
	if err := ClearTemp(fsys, path); err != nil {
		return nil, err
	}
	f, err := fsys.Open(path+tempSuffix, Create)
	if errors.Is(err, fs.ErrExist) {
		err = &fs.PathError{Op: "create", Path: path, Err: ErrLocked}
	}
	if err != nil {
		return nil, err
	}
	return &Temp{File: f, fs: fsys, path: path}, nil
}

// ClearTemp removes the temporary files of path, unless they are in use.
func ClearTemp(fsys FS, path string) error {
	f, err := fsys.Open(path+tempSuffix, Write)
	if err != nil {
		return IgnoreMissing(err)
	}
	return errors.Join(IgnoreMissing(fsys.Remove(path+spillSuffix)), RemoveOpen(fsys, f, path+tempSuffix))
}

// RemoveOpen closes and removes a file, where possible without a moment in which
// someone else could lock it.
func RemoveOpen(fsys FS, f File, path string) error {
	if fsys.RenamesOpenFiles() {
		return errors.Join(fsys.Remove(path), f.Close())
	}
	return errors.Join(f.Close(), fsys.Remove(path))
}

// Free returns the room left for the file, if the file system can tell.
func (t *Temp) Free() (bytes uint64, ok bool) { return t.fs.Free(t.path) }

// Spill returns a scratch file that lasts until Close. It lies beside the new
// file, since the system's temporary directory may well be in memory.
func (t *Temp) Spill() (f File, err error) {
	if t.spill == nil {
		if err := IgnoreMissing(t.fs.Remove(t.path + spillSuffix)); err != nil {
			return nil, err
		}
		t.spill, err = t.fs.Open(t.path+spillSuffix, Create)
	}
	return t.spill, err
}

// Publish gives the file its real name, durably, in place of any file that has
// it. The file stays open and locked if the file system allows that.
func (t *Temp) Publish() error {
	if err := t.closeSpill(); err != nil {
		return err
	}
	if err := t.Sync(); err != nil {
		return err
	}
	if !t.fs.RenamesOpenFiles() {
		if err := t.Take().Close(); err != nil {
			return err
		}
	}
	if err := t.fs.Rename(t.path+tempSuffix, t.path); err != nil {
		return err
	}
	t.published = true
	return t.fs.SyncDir(t.path)
}

// Published reports whether the file has its real name. It may, even though
// Publish failed.
func (t *Temp) Published() bool { return t.published }

// Take hands the open file over to the caller. It returns nil if there is none.
func (t *Temp) Take() File {
	f := t.File
	t.File = nil
	return f
}

// Close closes the file, and removes it unless it was published.
func (t *Temp) Close() error {
	err := t.closeSpill()
	switch f := t.Take(); {
	case t.published && f == nil:
		return err
	case t.published:
		return errors.Join(err, f.Close())
	case f == nil:
		return errors.Join(err, ClearTemp(t.fs, t.path))
	default:
		return errors.Join(err, RemoveOpen(t.fs, f, t.path+tempSuffix))
	}
}

func (t *Temp) closeSpill() error {
	f := t.spill
	if f == nil {
		return nil
	}
	t.spill = nil
	return RemoveOpen(t.fs, f, t.path+spillSuffix)
}

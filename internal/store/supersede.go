package store

import (
	"errors"
	"io"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// OpenToReplace locks a file that is to be replaced. It may be a damaged filter,
// or empty, but nothing else: that would be someone's data, named by mistake.
func OpenToReplace(fsys vfs.FS, path string) (vfs.File, error) {
	handle, err := fsys.Open(path, vfs.Write)
	if err != nil {
		return nil, err
	}
	f := &File{File: handle, FS: fsys, Path: path}
	switch err := f.readHeader(); {
	case errors.Is(err, format.ErrForeign) && f.Bytes > 0:
		return nil, errors.Join(f.fail("replace", err), handle.Close())
	case err != nil && !errors.Is(err, format.ErrCorrupt) && !errors.Is(err, format.ErrVersion):
		return nil, errors.Join(err, handle.Close())
	}
	return handle, nil
}

// Supersede publishes t in place of the file that old has locked. It closes old,
// and removes that file's log.
func Supersede(fsys vfs.FS, path string, old io.Closer, t *vfs.Temp) error {
	var err error
	if fsys.RenamesOpenFiles() {
		err = errors.Join(t.Publish(), old.Close())
	} else if err = old.Close(); err == nil {
		err = t.Publish()
	}
	if err != nil {
		return err
	}
	// Unless t still has the new file locked, a log may be a new writer's by now.
	// An old one that stays does no harm, as no header names it.
	if t.File == nil {
		return nil
	}
	return vfs.IgnoreMissing(fsys.Remove(wal.Path(path)))
}

// RemoveUnused removes a new filter file and its log, unless someone else has got
// to it first.
func RemoveUnused(fsys vfs.FS, path string) error {
	f, err := OpenFile(fsys, path, vfs.Write)
	if err != nil {
		return nil
	}
	if f.Header.Seq > 0 {
		return f.Close()
	}
	// The header may name the log, so the file must be gone for good before that is.
	log, logErr := fsys.Open(wal.Path(f.Path), vfs.Write)
	if err = vfs.RemoveOpen(fsys, f.File, f.Path); logErr != nil {
		return err
	}
	if err == nil {
		err = fsys.SyncDir(f.Path)
	}
	if err != nil {
		return errors.Join(err, log.Close())
	}
	return vfs.RemoveOpen(fsys, log, wal.Path(f.Path))
}

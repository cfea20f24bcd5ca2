package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// ErrMoved means that the name of a Dir no longer leads to it.
var ErrMoved = errors.New("was moved, removed or replaced")

// A Dir is the real file system, confined to the files directly in one directory. It changes
// nothing in another directory that has taken the name, but fails with ErrMoved.
//
// It holds no descriptor. Each call opens the directory by its name, makes sure that it is the
// same one, and then works relative to it.
type Dir struct {
	osFS
	path  string
	info  fs.FileInfo
	umask fs.FileMode
}

// OpenDir returns the directory that is at path now.
//
// The files that it creates get the directory's owner, and its rights less those in umask. But
// a group that may change the directory is never barred from its files.
func OpenDir(path string, umask fs.FileMode) (*Dir, error) {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		err = &fs.PathError{Op: "open", Path: path, Err: errors.New("is not a directory")}
	}
	if err != nil {
		return nil, err
	}
	os.SameFile(info, info) // Windows looks up a file's identity only when it is first compared
	return &Dir{path: path, info: info, umask: umask}, nil
}

// within runs fn on the directory, and on the name that path has in it.
func (d *Dir) within(path string, fn func(root *os.Root, name string) error) error {
	moved := &fs.PathError{Op: "open", Path: d.path, Err: ErrMoved}
	root, err := os.OpenRoot(d.path)
	if errors.Is(err, fs.ErrNotExist) {
		return moved
	} else if err != nil {
		return err
	}
	defer func() { _ = root.Close() }() // it has nothing to write
	if info, err := root.Stat("."); err != nil {
		return err
	} else if !os.SameFile(info, d.info) {
		return moved
	}
	err = fn(root, filepath.Base(path))
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		named.Path = path
	}
	return err
}

// Check fails with ErrMoved if the name no longer leads to the directory.
func (d *Dir) Check() error {
	return d.within(d.path, func(*os.Root, string) error { return nil })
}

// MakeDir creates a directory in this one.
func (d *Dir) MakeDir(path string, perm fs.FileMode) error {
	return d.within(path, func(root *os.Root, name string) error { return root.Mkdir(name, perm) })
}

// Open implements FS.
func (d *Dir) Open(path string, mode Mode) (File, error) {
	return openLocked(path, mode, func() (f *os.File, err error) {
		err = d.within(path, func(root *os.Root, name string) error {
			if mode != Create {
				f, err = openFile(root, name, mode)
				return err
			}
			model, err := root.Stat(".")
			if err != nil {
				return err
			}
			if f, err = openFile(root, name, CreatePrivate); err == nil {
				giveAccess(f, model, d.filePerm(model))
			}
			return err
		})
		return f, err
	})
}

func (d *Dir) filePerm(dir fs.FileInfo) fs.FileMode {
	perm, umask := dir.Mode().Perm(), d.umask
	if perm&0o020 != 0 {
		umask &^= 0o070
	}
	return perm&0o066&^umask | 0o600
}

// Remove implements FS.
func (d *Dir) Remove(path string) error {
	return d.within(path, func(root *os.Root, name string) error {
		return outlast(func() error { return root.Remove(name) })
	})
}

// Rename implements FS.
func (d *Dir) Rename(from, to string) error {
	return d.within(from, func(root *os.Root, name string) error {
		if !d.RenamesOpenFiles() { // nor, then, a directory that is open
			return d.osFS.Rename(from, to)
		}
		return root.Rename(name, filepath.Base(to))
	})
}

// Link implements FS.
func (d *Dir) Link(from, to string) error {
	return d.within(from, func(root *os.Root, name string) error { return root.Link(name, filepath.Base(to)) })
}

// CopyAccess gives the directory the owner and rights of another, as far as the process may.
func (d *Dir) CopyAccess(model *Dir) {
	d.withSelf(func(to *os.File, has fs.FileInfo) {
		model.withSelf(func(from *os.File, want fs.FileInfo) {
			if !hasAccess(has, want, want.Mode()&^fs.ModeType) {
				osFile{File: to}.CopyAccess(osFile{File: from})
			}
		})
	})
}

func (d *Dir) withSelf(fn func(*os.File, fs.FileInfo)) {
	_ = d.within(d.path, func(root *os.Root, _ string) error { return withFile(root, ".", fn) })
}

func withFile(root *os.Root, name string, fn func(*os.File, fs.FileInfo)) error {
	f, err := root.Open(name)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil {
		fn(f, info)
	}
	return errors.Join(err, f.Close())
}

// MendAccess gives a file the owner and rights that it would get if it were created now, as far
// as the process may. It reports whether the file had others. A file that has a second name is
// left alone, as it may be someone else's.
func (d *Dir) MendAccess(path string) (differed bool) {
	_ = d.within(path, func(root *os.Root, name string) error {
		model, dirErr := root.Stat(".")
		named, err := root.Lstat(name)
		if err = errors.Join(dirErr, err); err != nil || !named.Mode().IsRegular() {
			return err
		}
		differed = !hasAccess(named, model, d.filePerm(model))
		if !differed {
			return nil
		}
		return withFile(root, name, func(f *os.File, opened fs.FileInfo) {
			if os.SameFile(named, opened) && (osFile{File: f}).Links() == 1 {
				giveAccess(f, model, d.filePerm(model))
			}
		})
	})
	return differed
}

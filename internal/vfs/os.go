package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// osFS is the operating system's file system.
type osFS struct{}

func (osFS) Resolve(path string) (string, error) {
	if path == "" {
		return "", &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	resolved, err := filepath.EvalSymlinks(path)
	if errors.Is(err, fs.ErrNotExist) {
		dir, name := filepath.Split(path)
		resolved, err = filepath.EvalSymlinks(dir + ".")
		resolved = filepath.Join(resolved, name)
	}
	if err != nil || filepath.IsAbs(resolved) {
		return resolved, err
	}
	// The working directory may itself have been reached through a link.
	wd, err := os.Getwd()
	if err == nil {
		wd, err = filepath.EvalSymlinks(wd)
	}
	if err != nil {
		return "", err
	}
	if filepath.VolumeName(resolved) != "" || os.IsPathSeparator(resolved[0]) {
		return filepath.Abs(resolved) // C:name or \name, on Windows
	}
	return filepath.Join(wd, resolved), nil
}

func (osFS) Exists(path string) (bool, error) {
	_, err := os.Lstat(path)
	return err == nil, IgnoreMissing(err)
}

func (osFS) Stamp(path string) (uint64, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return 0, err
	}
	return StampOf(info), nil
}

func (osFS) MakeDir(path string) error { return os.MkdirAll(path, 0o755) }

func (osFS) List(dir string) ([]string, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	names, err := f.Readdirnames(-1)
	return names, errors.Join(err, f.Close())
}

var openFlags = [...]int{Read: os.O_RDONLY, Write: os.O_RDWR, Create: os.O_RDWR | os.O_CREATE | os.O_EXCL}

func (osFS) Open(path string, mode Mode) (File, error) {
	// Opening a pipe would block.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && mode != Create {
		why := errors.New("is not a regular file")
		if info.IsDir() {
			why = errors.New("is a directory")
		}
		return nil, &fs.PathError{Op: "open", Path: path, Err: why}
	}
	for {
		f, err := os.OpenFile(path, openFlags[mode], 0o666)
		if err != nil {
			return nil, err
		}
		if err := lock(f, mode != Read); err != nil {
			return nil, errors.Join(&fs.PathError{Op: "lock", Path: path, Err: err}, f.Close())
		}
		// The last holder of the lock may have replaced or removed the file
		// since we opened it. Then we have locked a file that no one will see.
		locked := osFile{f, mode}
		current, err := locked.HasName(path)
		if current {
			return locked, nil
		}
		if err := errors.Join(err, locked.Close()); err != nil {
			return nil, err
		}
	}
}

func (f osFile) HasName(path string) (bool, error) {
	opened, err := f.Stat()
	if err != nil {
		return false, err
	}
	named, err := os.Stat(path)
	return err == nil && os.SameFile(opened, named), IgnoreMissing(err)
}

func (osFS) Link(from, to string) error { return os.Link(from, to) }
func (osFS) Remove(path string) error   { return os.Remove(path) }

// An osFile syncs through os.File.Sync, which on macOS is F_FULLFSYNC.
type osFile struct {
	*os.File
	mode Mode
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f osFile) CopyAccess(model File) {
	m, ok := model.(osFile)
	if !ok {
		return
	}
	if info, err := m.Stat(); err == nil {
		copyOwner(f.File, info)
		_ = f.Chmod(info.Mode().Perm()) // some file systems have no permissions
	}
}

// Close unlocks first, because a child process that is just being started holds
// a copy of the descriptor, and with it the lock.
func (f osFile) Close() error { return errors.Join(unlock(f.File), f.File.Close()) }

//go:build unix

package vfs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const noFollow = unix.O_NOFOLLOW

// outlast has nothing to wait for here: an open file bars no other call.
func outlast(call func() error) error { return call() }

func (osFS) RenamesOpenFiles() bool { return true }

func (osFS) Rename(from, to string) error {
	err := os.Rename(from, to)
	if errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("%w; a file that is a mount point cannot be replaced, so mount its folder instead", err)
	}
	return err
}

func (osFS) SyncDir(path string) error {
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// lock uses flock, whose locks belong to the open file and not to the process,
// so two opens in one process exclude each other too.
func lock(f *os.File, exclusive bool) error {
	how := unix.LOCK_SH
	if exclusive {
		how = unix.LOCK_EX
	}
	err := unix.Flock(int(f.Fd()), how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return err
}

func unlock(f *os.File) error { return unix.Flock(int(f.Fd()), unix.LOCK_UN) }

func (f osFile) Links() int {
	info, err := f.Stat()
	if err != nil {
		return 1
	}
	return int(info.Sys().(*syscall.Stat_t).Nlink)
}

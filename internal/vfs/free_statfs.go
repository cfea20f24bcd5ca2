//go:build linux || darwin || freebsd

package vfs

import (
	"path/filepath"

	"golang.org/x/sys/unix"
)

func (osFS) Free(path string) (uint64, bool) {
	var stat unix.Statfs_t
	err := unix.Statfs(filepath.Dir(path), &stat)
	return stat.Bfree * uint64(stat.Bsize), err == nil && stat.Blocks > 0
}

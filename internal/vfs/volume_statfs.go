//go:build linux || darwin || freebsd

package vfs

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

func (osFS) Volume(path string) (Volume, bool) {
	var stat unix.Statfs_t
	err := unix.Statfs(filepath.Dir(path), &stat)
	block, available := uint64(stat.Bsize), max(int64(stat.Bavail), 0) // which FreeBSD lets fall below 0
	free := uint64(available)
	if os.Geteuid() == 0 {
		free = stat.Bfree
	}
	return Volume{
		Size: stat.Blocks * block, Free: free * block, Available: uint64(available) * block,
		Files: stat.Files, FreeFiles: uint64(max(int64(stat.Ffree), 0)),
	}, err == nil && stat.Blocks > 0
}

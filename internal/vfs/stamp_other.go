//go:build !linux && !darwin && !freebsd && !netbsd && !windows

package vfs

import "io/fs"

func identity(fs.FileInfo) (inode uint64, changed int64, ok bool) { return 0, 0, false }

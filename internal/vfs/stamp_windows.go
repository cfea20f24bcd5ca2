package vfs

import (
	"io/fs"
	"syscall"
)

// identity goes by the time of creation, which a copy does not inherit.
func identity(info fs.FileInfo) (inode uint64, changed int64, ok bool) {
	data, ok := info.Sys().(*syscall.Win32FileAttributeData)
	if !ok {
		return 0, 0, false
	}
	return 0, data.CreationTime.Nanoseconds(), true
}

package vfs

import (
	"io/fs"
	"syscall"
)

// systemStamp goes by the time of creation, which a copy does not inherit.
func systemStamp(info fs.FileInfo) Stamp {
	data, ok := info.Sys().(*syscall.Win32FileAttributeData)
	if !ok {
		return Stamp{}
	}
	return Stamp{Known: true, Identity: uint64(data.CreationTime.Nanoseconds())}
}

//go:build !linux && !darwin && !freebsd && !netbsd && !windows

package vfs

import "io/fs"

func systemStamp(fs.FileInfo) Stamp { return Stamp{} }

package vfs

import (
	"path/filepath"

	"golang.org/x/sys/windows"
)

func (osFS) Volume(path string) (v Volume, ok bool) {
	dir, err := windows.UTF16PtrFromString(filepath.Dir(path))
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(dir, &v.Available, &v.Size, nil)
	}
	v.Free = v.Available
	return v, err == nil
}

//go:build darwin || freebsd || netbsd

package vfs

import (
	"io/fs"
	"syscall"
)

func systemStamp(info fs.FileInfo) Stamp {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return Stamp{}
	}
	return Stamp{Known: true, Identity: stat.Ino, Changed: stat.Ctimespec.Nano(), Links: uint32(stat.Nlink), Owner: stat.Uid, Group: stat.Gid}
}

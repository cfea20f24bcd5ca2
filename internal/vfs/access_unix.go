//go:build unix

package vfs

import (
	"syscall"
)

func (f osFile) CopyAccess(model File) {
	m, ok := model.(osFile)
	if !ok {
		return
	}
	info, err := m.Stat()
	if err != nil {
		return
	}
	stat := info.Sys().(*syscall.Stat_t)
	// Only root may give a file away, and only a member to a group. The rights of the
	// model's group must not go to another.
	sameGroup := f.Chown(int(stat.Uid), int(stat.Gid)) == nil || f.Chown(-1, int(stat.Gid)) == nil
	perm := info.Mode().Perm()
	if hasACL := copyAttributes(f.File, m.File, sameGroup, perm); !sameGroup && !hasACL {
		perm &^= 0o070 &^ (perm << 3)
	}
	_ = f.Chmod(perm) // some file systems have no permissions
}

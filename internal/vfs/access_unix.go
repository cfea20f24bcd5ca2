//go:build unix

package vfs

import (
	"io/fs"
	"os"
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
	sameGroup, perm := copyOwner(f.File, info), info.Mode().Perm()
	if info.IsDir() {
		perm |= info.Mode() & (fs.ModeSetgid | fs.ModeSticky)
	}
	if hasACL := copyAttributes(f.File, m.File, sameGroup, perm); !sameGroup && !hasACL {
		perm = withoutGroup(perm)
	}
	_ = f.Chmod(perm) // some file systems have no permissions
}

// copyOwner reports whether f has the group of model afterwards. Only root may give a file
// away, and only a member to a group. The rights of the model's group must not go to another.
func copyOwner(f *os.File, model fs.FileInfo) (sameGroup bool) {
	stat := model.Sys().(*syscall.Stat_t)
	return f.Chown(int(stat.Uid), int(stat.Gid)) == nil || f.Chown(-1, int(stat.Gid)) == nil
}

// withoutGroup leaves the group no more than everyone has.
func withoutGroup(perm fs.FileMode) fs.FileMode { return perm &^ (0o070 &^ (perm << 3)) }

// giveAccess gives f some permissions, and the owner and group of model, as far as the process may.
func giveAccess(f *os.File, model fs.FileInfo, perm fs.FileMode) {
	if !copyOwner(f, model) {
		perm = withoutGroup(perm)
	}
	_ = f.Chmod(perm)
}

// hasAccess reports whether giveAccess has nothing to do.
func hasAccess(info, model fs.FileInfo, perm fs.FileMode) bool {
	a, b := info.Sys().(*syscall.Stat_t), model.Sys().(*syscall.Stat_t)
	return (a.Uid == b.Uid || os.Geteuid() != 0) && a.Gid == b.Gid && info.Mode()&^fs.ModeType == perm
}

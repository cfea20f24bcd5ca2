package vfs

import "io/fs"

// A Stamp tells, without a read, whether a file is as it was.
type Stamp struct {
	Size int64
	// Known says that the system can tell one file from another. If not, the rest is zero.
	Known bool
	// Identity is the file's inode, or whatever else a copy does not inherit.
	Identity uint64
	// Modified is the time of the last write, in nanoseconds. A program can set it back.
	Modified int64
	// Changed cannot be set back, but also moves with each link, unlink, chown and chmod.
	Changed int64
	// What those four calls change.
	Links, Owner, Group, Mode uint32
}

// StampOf is FS.Stamp for a file that someone else has looked up.
func StampOf(info fs.FileInfo) Stamp {
	s := systemStamp(info)
	s.Size = info.Size()
	if s.Known {
		s.Modified, s.Mode = info.ModTime().UnixNano(), uint32(info.Mode())
	}
	return s
}

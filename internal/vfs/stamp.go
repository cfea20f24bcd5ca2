package vfs

import (
	"encoding/binary"
	"io/fs"

	"github.com/cespare/xxhash/v2"
)

// StampOf is FS.Stamp for a file that someone else has looked up. It covers the
// file's size and times, and its inode where there is one.
func StampOf(info fs.FileInfo) uint64 {
	inode, changed, ok := identity(info)
	if !ok {
		return 0
	}
	var facts []byte
	for _, x := range [...]uint64{inode, uint64(changed), uint64(info.ModTime().UnixNano()), uint64(info.Size())} {
		facts = binary.LittleEndian.AppendUint64(facts, x)
	}
	return xxhash.Sum64(facts) | 1
}

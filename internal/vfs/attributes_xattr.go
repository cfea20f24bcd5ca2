//go:build linux || darwin

package vfs

import (
	"encoding/binary"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Linux keeps a file's access list in this extended attribute.
const aclAttribute = "system.posix_acl_access"

// These vouch for one file's contents, or would be a privilege.
var ownAttributes = []string{"security.ima", "security.evm", "security.capability", "com.apple.decmpfs", "com.apple.ResourceFork"}

// copyAttributes gives f the extended attributes of model, as far as the process may, and
// reports whether an access list was among them. Perm is the model's.
func copyAttributes(f, model *os.File, sameGroup bool, perm fs.FileMode) (hasACL bool) {
	const most = 64 << 10 // bytes in a list or a value
	to, from, buf := int(f.Fd()), int(model.Fd()), make([]byte, most)
	_ = unix.Fremovexattr(to, aclAttribute) // it may have inherited one from its directory
	n, err := unix.Flistxattr(from, buf)
	if err != nil {
		return false
	}
	for name := range strings.SplitSeq(string(buf[:n]), "\x00") {
		n, err := unix.Fgetxattr(from, name, buf)
		if err != nil || slices.Contains(ownAttributes, name) {
			continue
		}
		if name == aclAttribute && !sameGroup {
			limitGroup(buf[:n], perm)
		}
		if unix.Fsetxattr(to, name, buf[:n], 0) == nil && name == aclAttribute {
			hasACL = true
		}
	}
	return hasACL
}

// limitGroup leaves the owning group of an access list no more than everyone has.
func limitGroup(acl []byte, perm fs.FileMode) {
	const headerBytes, entryBytes, owningGroup = 4, 8, 0x04
	for entry := range slices.Chunk(acl[min(len(acl), headerBytes):], entryBytes) {
		if len(entry) == entryBytes && binary.LittleEndian.Uint16(entry) == owningGroup {
			entry[2] &= byte(perm & 0o007)
		}
	}
}

package vfs

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"unicode/utf16"

	"github.com/cespare/xxhash/v2"
)

// Most file systems allow names of 255 bytes, and none that we know of allows fewer than 143.
const surelyFits, longestName = 143, 255

// NameFits reports whether a file system allows a name as long as the last one in path.
func NameFits(fsys FS, path string) bool {
	n := len(filepath.Base(path))
	if n <= surelyFits {
		return true
	}
	_, err := fsys.Exists(path)
	if runtime.GOOS == "windows" { // which counts UTF-16, and has no error of its own for this
		return len(utf16.Encode([]rune(filepath.Base(path)))) <= longestName
	}
	return !errors.Is(err, syscall.ENAMETOOLONG)
}

// Beside returns the path of a file that lies beside another, and is named after it: path + suffix.
//
// If that is too long, or would be with spare bytes more, the end of the name makes way for a hash of the whole
// name. The result is then no longer than path.
func Beside(fsys FS, path, suffix string, spare int) string {
	if NameFits(fsys, path+suffix+strings.Repeat("_", spare)) {
		return path + suffix
	}
	dir, name := filepath.Split(path)
	suffix = fmt.Sprintf("~%016x%s", xxhash.Sum64String(name), suffix)
	return dir + strings.ToValidUTF8(name[:len(name)-len(suffix)], "") + suffix
}

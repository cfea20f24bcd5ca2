//go:build unix && !linux && !darwin

package vfs

import (
	"io/fs"
	"os"
)

func copyAttributes(_, _ *os.File, _ bool, _ fs.FileMode) (hasACL bool) { return false }

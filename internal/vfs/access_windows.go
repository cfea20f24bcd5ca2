package vfs

import (
	"io/fs"
	"os"

	"golang.org/x/sys/windows"
)

// A new file inherits the access list of its directory, so these two have nothing to do.
func giveAccess(*os.File, fs.FileInfo, fs.FileMode)  {}
func hasAccess(_, _ fs.FileInfo, _ fs.FileMode) bool { return true }

// CopyAccess copies the access list, and whether it shuts out inherited entries. It goes
// by name, as the handle was not opened for that.
func (f osFile) CopyAccess(model File) {
	m, ok := model.(osFile)
	if !ok {
		return
	}
	descriptor, err := windows.GetSecurityInfo(windows.Handle(m.Fd()), windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	if err != nil {
		return
	}
	list, _, err := descriptor.DACL()
	if err != nil || list == nil {
		return
	}
	what := windows.SECURITY_INFORMATION(windows.DACL_SECURITY_INFORMATION)
	if control, _, err := descriptor.Control(); err == nil && control&windows.SE_DACL_PROTECTED != 0 {
		what |= windows.PROTECTED_DACL_SECURITY_INFORMATION
	}
	_ = windows.SetNamedSecurityInfo(f.Name(), windows.SE_FILE_OBJECT, what, nil, nil, list, nil) // as far as the process may
}

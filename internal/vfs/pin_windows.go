package vfs

import (
	"errors"

	"golang.org/x/sys/windows"
)

// A pin is a shared lock on one byte, far beyond any data.
const pins = 1 << 61

func pinPlace(n uint64) *windows.Overlapped {
	at := pins + n%pins
	return &windows.Overlapped{Offset: uint32(at), OffsetHigh: uint32(at >> 32)}
}

// Pin may wait, but only for the moment that Pinned takes.
func (f osFile) Pin(n uint64) {
	_ = windows.LockFileEx(windows.Handle(f.Fd()), 0, 0, 1, 0, pinPlace(n))
}

func (f osFile) Unpin(n uint64) {
	_ = windows.UnlockFileEx(windows.Handle(f.Fd()), 0, 1, 0, pinPlace(n))
}

func (f osFile) Pinned(lo, hi uint64) bool {
	if lo >= hi {
		return false
	}
	handle, n := windows.Handle(f.Fd()), min(hi, pins)-lo
	err := windows.LockFileEx(handle, windows.LOCKFILE_EXCLUSIVE_LOCK|windows.LOCKFILE_FAIL_IMMEDIATELY, 0, uint32(n), uint32(n>>32), pinPlace(lo))
	if err == nil {
		_ = windows.UnlockFileEx(handle, 0, uint32(n), uint32(n>>32), pinPlace(lo))
	}
	return errors.Is(err, windows.ERROR_LOCK_VIOLATION)
}

package vfs

import "golang.org/x/sys/unix"

// A pin is a shared lock on one byte, far beyond any data. Such locks belong to the open
// file, and Linux keeps them apart from those of flock.
const firstPin = 1 << 62

func (f osFile) lockRange(command int, kind int16, first, n uint64) (unix.Flock_t, error) {
	lock := unix.Flock_t{Type: kind, Start: int64(firstPin + first%firstPin), Len: int64(n)}
	err := unix.FcntlFlock(f.Fd(), command, &lock)
	return lock, err
}

func (f osFile) Pin(n uint64)   { _, _ = f.lockRange(unix.F_OFD_SETLK, unix.F_RDLCK, n, 1) }
func (f osFile) Unpin(n uint64) { _, _ = f.lockRange(unix.F_OFD_SETLK, unix.F_UNLCK, n, 1) }

func (f osFile) Pinned(lo, hi uint64) bool {
	// Someone else's lock on the whole file is no pin.
	other, err := f.lockRange(unix.F_OFD_GETLK, unix.F_WRLCK, lo, min(hi, firstPin-1)-lo)
	return lo < hi && err == nil && other.Type != unix.F_UNLCK && other.Start >= firstPin
}

//go:build unix

package vfs

import (
	"errors"
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

func (f osFile) mapAligned(offset int64, skip, size int, writable bool) (Mapping, error) {
	return newMapping(f.File, offset, skip, size, writable)
}

var advice = [...]int{Random: unix.MADV_RANDOM, Scan: unix.MADV_NORMAL, Soon: unix.MADV_WILLNEED}

func (m *osMapping) advise(from, to int, a Advice) {
	const linuxHugePage = 14 // which the other systems have no name for
	if a != Huge {
		_ = unix.Madvise(m.region[from:to], advice[a])
	} else if runtime.GOOS == "linux" {
		_ = unix.Madvise(m.region[from:to], linuxHugePage)
	}
}

func (m *osMapping) revert(from, to int) error {
	pages := m.region[from:to]
	if runtime.GOOS != "linux" { // where that advice does not drop private pages
		_, err := unix.MmapPtr(int(m.file.Fd()), m.offset+int64(from), unsafe.Pointer(&pages[0]), uintptr(len(pages)),
			unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_FIXED)
		return err
	}
	err := unix.Madvise(pages, unix.MADV_DONTNEED)
	if errors.Is(err, unix.EINVAL) && m.region.Unlock() == nil { // the process has called mlockall
		err = unix.Madvise(pages, unix.MADV_DONTNEED)
	}
	return err
}

func explainMap(err error, writable bool) error {
	switch {
	case errors.Is(err, unix.ENOMEM) && writable:
		return fmt.Errorf("%w; a writer's whole mapping of the file is charged to ulimit -d, ulimit -v and strict overcommit, whatever MaxDirtyBytes is", err)
	case errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("%w; the whole mapping of the file is charged to ulimit -v", err)
	case errors.Is(err, unix.EAGAIN):
		return fmt.Errorf("%w; after mlockall, the whole mapping of the file is charged to ulimit -l", err)
	}
	return err
}

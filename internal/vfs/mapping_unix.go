//go:build unix

package vfs

// This file is the only one in the module that uses package unsafe.

import (
	"math/bits"
	"runtime"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// Address space is too scarce on 32 bits to wait for the garbage collector.
const lingers = runtime.GOOS == "linux" && bits.UintSize == 64

func (m *osMapping) Lingers() bool { return lingers }

func (m *osMapping) revert(from, to int) error {
	if runtime.GOOS == "linux" {
		return unix.Madvise(m.region[from:to], unix.MADV_DONTNEED)
	}
	// Elsewhere that advice does not drop private pages.
	return mapOver(m.region[from:to], int(m.file.Fd()), m.offset+int64(from), unix.PROT_READ|unix.PROT_WRITE, 0)
}

// Close lets go of the file and of the private pages at once. A lingering
// mapping keeps its addresses, which then read as zeros, until no reader can
// still be using them.
func (m *osMapping) Close() error {
	if !lingers {
		return m.region.Unmap()
	}
	runtime.AddCleanup(m, func(region mmap.MMap) { _ = region.Unmap() }, m.region)
	return mapOver(m.region, -1, 0, unix.PROT_READ, unix.MAP_ANON)
}

// mapOver replaces mapped pages with others, in one step.
func mapOver(pages []byte, fd int, offset int64, protection, flags int) error {
	_, err := unix.MmapPtr(fd, offset, unsafe.Pointer(&pages[0]), uintptr(len(pages)), protection, flags|unix.MAP_PRIVATE|unix.MAP_FIXED)
	return err
}

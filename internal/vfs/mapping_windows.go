package vfs

import (
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

func (f osFile) mapAligned(offset int64, skip, size int, writable bool) (Mapping, error) {
	if writable && (f.mode == Read || f.mode == Watch) {
		return newReaderView(f.File, offset, skip, size)
	}
	return newMapping(f.File, offset, skip, size, writable)
}

// A readerView is a copy-on-write mapping of a file that is open only for reading. mmap-go can make one, but
// not unmap it: it insists on flushing the handle first, which Windows refuses for a reader.
type readerView struct {
	osMapping
	address uintptr // 0 once it is closed
}

func newReaderView(f *os.File, offset int64, skip, size int) (Mapping, error) {
	section, err := windows.CreateFileMapping(windows.Handle(f.Fd()), nil, windows.PAGE_WRITECOPY, 0, 0, nil)
	if err != nil {
		return nil, os.NewSyscallError("CreateFileMapping", err)
	}
	defer func() { _ = windows.CloseHandle(section) }() // the view keeps the section alive
	address, err := windows.MapViewOfFile(section, windows.FILE_MAP_COPY, uint32(offset>>32), uint32(offset), uintptr(skip+size))
	if err != nil {
		return nil, os.NewSyscallError("MapViewOfFile", err)
	}
	region := unsafe.Slice((*byte)(unsafe.Add(nil, address)), skip+size)
	return &readerView{osMapping{f, region, offset, skip}, address}, nil
}

func (v *readerView) Close() error {
	address := v.address
	v.region, v.address = nil, 0
	return os.NewSyscallError("UnmapViewOfFile", windows.UnmapViewOfFile(address))
}

func (m *osMapping) advise(int, int, Advice) {}

// revert does nothing: Windows drops private pages only with the whole view.
func (m *osMapping) revert(int, int) error { return nil }

func explainMap(err error, _ bool) error { return err }

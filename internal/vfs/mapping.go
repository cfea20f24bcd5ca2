package vfs

import (
	"errors"
	"io/fs"
	"os"
	"runtime"

	"github.com/edsrzf/mmap-go"
)

// mapAlignment suits every page size up to 64 KiB, and Windows.
const mapAlignment = 64 << 10

type osMapping struct {
	file   *os.File
	region mmap.MMap
	offset int64 // of region, in the file
	skip   int   // bytes of region that come before what was asked for
}

func (f osFile) Map(offset int64, size int, writable bool) (Mapping, error) {
	skip := int(offset % int64(max(mapAlignment, os.Getpagesize())))
	offset -= int64(skip)
	region, err := f.mapRegion(offset, skip+size, writable)
	if err != nil {
		return nil, &fs.PathError{Op: "map", Path: f.Name(), Err: explainMap(err, writable)}
	}
	m := &osMapping{f.File, region, offset, skip}
	m.Advise(0, size, Random)
	return m, nil
}

func (f osFile) mapRegion(offset int64, size int, writable bool) (mmap.MMap, error) {
	if !writable {
		return mmap.MapRegion(f.File, size, mmap.RDONLY, 0, offset)
	}
	if f.mode != Read && f.mode != Watch || runtime.GOOS != "windows" {
		return mmap.MapRegion(f.File, size, mmap.COPY, 0, offset)
	}
	// mmap-go could not unmap such a view: it insists on flushing the handle
	// first, which Windows refuses for a reader. So read a copy instead.
	region, err := mmap.MapRegion(nil, size, mmap.RDWR, mmap.ANON, 0)
	if err != nil {
		return nil, err
	}
	if _, err := f.ReadAt(region, offset); err != nil {
		return nil, errors.Join(err, region.Unmap())
	}
	return region, nil
}

func (m *osMapping) Bytes() []byte { return m.region[m.skip:] }

func (m *osMapping) AllowsRaces() bool { return true }

// Close relies on the file still being open, since on Windows Unmap flushes its handle.
func (m *osMapping) Close() error { return m.region.Unmap() }

func (m *osMapping) Advise(offset, size int, a Advice) {
	from := (m.skip + offset) &^ (os.Getpagesize() - 1)
	if offset == 0 && a != Soon {
		from = 0 // or the system would have to split the mapping
	}
	m.advise(from, m.skip+offset+size, a)
}

func (m *osMapping) Revert(offset, size int) error {
	page := os.Getpagesize()
	from, to := (m.skip+offset+page-1)/page*page, (m.skip+offset+size)/page*page
	if from >= to {
		return nil
	}
	return m.revert(from, to)
}

// IsFault reports whether a panic is that of a mapped page which could not be had. There
// is such a panic only under debug.SetPanicOnFault; otherwise the process dies of SIGBUS.
func IsFault(recovered any) bool {
	_, ok := recovered.(interface{ Addr() uintptr })
	return ok
}

// MapMemory returns zeroed memory outside the Go heap, which the system provides only as it is touched.
func MapMemory(size int) (Mapping, error) {
	private := mmap.COPY
	if runtime.GOOS == "windows" { // where that would be charged twice
		private = mmap.RDWR
	}
	region, err := mmap.MapRegion(nil, size, private, mmap.ANON, 0)
	if err != nil {
		return nil, err
	}
	return memoryMapping{&osMapping{region: region}}, nil
}

type memoryMapping struct{ *osMapping }

func (memoryMapping) Revert(int, int) error { return nil }

package vfs

import (
	"io/fs"
	"os"
	"runtime"

	"github.com/edsrzf/mmap-go"
)

// The library uses package unsafe in one place: the part of a mapping that is for Unix, or for Windows.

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
	m, err := f.mapAligned(offset-int64(skip), skip, size, writable)
	if err != nil {
		return nil, &fs.PathError{Op: "map", Path: f.Name(), Err: explainMap(err, writable)}
	}
	m.Advise(0, size, Random)
	return m, nil
}

func newMapping(f *os.File, offset int64, skip, size int, writable bool) (Mapping, error) {
	access := mmap.RDONLY
	if writable {
		access = mmap.COPY
	}
	region, err := mmap.MapRegion(f, skip+size, access, 0, offset)
	if err != nil {
		return nil, err
	}
	return &osMapping{f, region, offset, skip}, nil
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

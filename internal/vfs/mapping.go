package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"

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
		return nil, &fs.PathError{Op: "map", Path: f.Name(), Err: err}
	}
	return &osMapping{f.File, region, offset, skip}, nil
}

func (f osFile) mapRegion(offset int64, size int, writable bool) (mmap.MMap, error) {
	if !writable {
		return mmap.MapRegion(f.File, size, mmap.RDONLY, 0, offset)
	}
	if f.mode != Read || runtime.GOOS != "windows" {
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

func (m *osMapping) Revert(offset, size int) error {
	page := os.Getpagesize()
	from, to := (m.skip+offset+page-1)/page*page, (m.skip+offset+size)/page*page
	if from >= to {
		return nil
	}
	return m.revert(from, to)
}

// Guard runs a function that reads mapped memory. If the disk cannot deliver a
// page, Guard returns an error where the process would otherwise die of SIGBUS.
func Guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch r := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = fmt.Errorf("the mapped file cannot be read: %v", r)
		default:
			panic(r)
		}
	}()
	return read()
}

// MapCopy returns a mapping that is a copy of data, outside the Go heap. It is for a
// file system that has no files to map.
func MapCopy(data []byte) (Mapping, error) {
	region, err := mmap.MapRegion(nil, len(data), mmap.RDWR, mmap.ANON, 0)
	if err != nil {
		return nil, err
	}
	copy(region, data)
	return copyMapping{&osMapping{region: region}}, nil
}

type copyMapping struct{ *osMapping }

func (copyMapping) Revert(int, int) error { return nil }

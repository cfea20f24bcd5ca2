package folder

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"syscall"

	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// ErrNoRoom means that the filter would have to take from the reserve.
var ErrNoRoom = errors.New("there is no room for it")

// IsDiskFull reports whether the system has refused a write for want of space, inodes or quota.
func IsDiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// Room is the free space on a folder's volume, and the part of it that is the store's.
type Room struct {
	Free, Reserve           int64 // bytes
	freeFiles, reserveFiles int64 // inodes
	site                    *Site
}

// Room looks at the volume now. One that does not tell has room for anything.
func (s *Site) Room() Room {
	const plenty = math.MaxInt64 / 2
	r := Room{Free: plenty, freeFiles: plenty, site: s}
	v, known := cmp.Or(s.fs, vfs.Default).Volume(filepath.Join(s.dir, lockName))
	if !known {
		return r
	}
	r.Free, r.Reserve = int64(min(v.Available, plenty)), int64(max(min(v.Size/20, 4<<30), 2*s.memTableBytes, 64<<20))
	if s.inMemory { // the store needs none of it, but the filters that are in use need some to go on
		r.Reserve = int64(v.Size / 8)
	}
	if v.Files > 0 {
		r.freeFiles, r.reserveFiles = int64(min(v.FreeFiles, plenty)), int64(max(min(v.Files/20, 4096), 64))
	}
	return r
}

// Spare returns the bytes that the filter may still take. It can be negative.
func (r Room) Spare() int64 { return r.Free - r.Reserve }

// Starved reports whether half the reserve is gone, so that the filter must give up its files.
func (r Room) Starved() bool { return r.Free < r.Reserve/2 || r.freeFiles < r.reserveFiles/2 }

// Require fails with ErrNoRoom, and says how much is lacking, unless so many bytes and files are spare.
func (r Room) Require(bytes, files int64) error {
	mib := func(bytes int64) int64 { return (bytes + 1<<20 - 1) >> 20 }
	switch {
	case bytes > r.Spare() && r.site.inMemory:
		return fmt.Errorf("%w: it needs %d MiB of memory, and has %d MiB; set Config.Dir to keep it on disk", ErrNoRoom, mib(bytes), max(r.Spare(), 0)>>20)
	case bytes > r.Spare():
		return fmt.Errorf("%w: it needs %d MiB more of free space in %s, to take %d MiB and leave the store %d MiB",
			ErrNoRoom, mib(bytes-r.Spare()), r.site.dir, mib(bytes), mib(r.Reserve))
	case files > 0 && files > r.freeFiles-r.reserveFiles:
		return fmt.Errorf("%w: it needs %d more free inodes in %s, to take %d and leave the store %d",
			ErrNoRoom, files-r.freeFiles+r.reserveFiles, r.site.dir, files, r.reserveFiles)
	}
	return nil
}

// Written returns the bytes that have been written to the site's folders.
func (s *Site) Written() uint64 { return s.written.Load() }

// mirrorBytes returns the size of the mirror and its log.
func (d *Folder) mirrorBytes() (bytes int64) {
	if !d.state.hasMirror() {
		return 0
	}
	for _, path := range []string{d.mirrorPath(), wal.Path(d.mirrorPath())} {
		stamp, _ := d.fs.Stamp(path) // what is not there takes nothing
		bytes += stamp.Size
	}
	return bytes
}

// A guardedFS refuses a write that would take from the reserve, whatever was planned. It also
// creates nothing once the lock file is gone, since someone is then removing the folder.
type guardedFS struct {
	vfs.FS
	site     *Site
	lockPath string
}

func (g guardedFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	isState := vfs.FinalName(filepath.Base(path)) == stateName
	if mode.Creates() && !isState {
		if err := g.site.Room().Require(0, 1); err != nil {
			return nil, err
		}
	}
	if mode.Creates() {
		if exists, err := g.Exists(g.lockPath); !exists {
			return nil, cmp.Or(err, fmt.Errorf("%s %w", g.lockPath, vfs.ErrMoved))
		}
	}
	f, err := g.FS.Open(path, mode)
	if err != nil || mode == vfs.Read {
		return f, err
	}
	return guardedFile{f, g.site, isState}, nil
}

type guardedFile struct {
	vfs.File
	site    *Site
	isState bool // which is small, and takes the place of another
}

func (f guardedFile) WriteAt(data []byte, offset int64) (int, error) {
	size, err := f.Size()
	if growth := offset + int64(len(data)) - size; err == nil && growth > 0 && !f.isState {
		err = f.site.Room().Require(growth, 0)
	}
	if err != nil {
		return 0, err
	}
	f.site.written.Add(uint64(len(data)))
	return f.File.WriteAt(data, offset)
}

func (f guardedFile) CopyAccess(model vfs.File) {
	if guarded, ok := model.(guardedFile); ok {
		model = guarded.File
	}
	f.File.CopyAccess(model)
}

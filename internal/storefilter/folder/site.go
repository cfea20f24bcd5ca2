package folder

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/vfs/memfs"
)

// Config says where a store is, and where its filter should be.
type Config struct {
	StoreDir      string
	StoreLock     string // the name of a file in StoreDir that the store creates once, and writes at every Open
	OnDisk        bool   // the store is known to be on the real file system
	Dir           string // empty for the default
	MemTableBytes uint64
	SortBytes     int64 // as in roster.Shelf
	MaxDirtyBytes int64 // of the mirror; 0 but in tests
	// FS, if it is not nil, stands in for the real file system. Dir must then exist.
	FS vfs.FS
}

// A Site is where a folder is, or will be.
type Site struct {
	fs        vfs.FS // nil for the real one
	dir       string
	inMemory  bool
	isDefault bool // dir is the one that we name, within the store's

	storeDir, storeLock string
	onDisk              bool
	store               *vfs.Dir    // nil until Settle, and if the store has no real folder
	umask               fs.FileMode // the rights that the store's files do not grant
	storeAccessChanged  bool        // someone has run chown or chmod over the store since it was last opened

	memTableBytes uint64
	keepsReserve  bool
	sortBytes     int64
	maxDirtyBytes int64
	written       atomic.Uint64
}

// SiteOn returns the site of a folder that exists, for a tool that works without its store.
func SiteOn(fsys vfs.FS, dir string) *Site { return &Site{fs: fsys, dir: dir} }

// NewSite returns the site for a store that is about to be opened. It changes nothing.
func NewSite(c Config) (*Site, error) {
	s := &Site{fs: c.FS, dir: c.Dir, onDisk: c.OnDisk, umask: 0o022, memTableBytes: c.MemTableBytes, keepsReserve: true, sortBytes: c.SortBytes, maxDirtyBytes: c.MaxDirtyBytes}
	if c.FS != nil {
		return s, nil
	}
	var storeErr, dirErr error
	s.storeDir, storeErr = filepath.Abs(c.StoreDir)
	s.storeLock = filepath.Join(s.storeDir, c.StoreLock)
	if !c.OnDisk && c.Dir == "" {
		s.fs, s.dir, s.inMemory = memfs.New(), Name, true
		return s, nil
	}
	s.dir, dirErr = filepath.Abs(cmp.Or(c.Dir, filepath.Join(c.StoreDir, Name)))
	s.isDefault = c.Dir == ""
	if lock, err := vfs.Default.Stamp(s.storeLock); err == nil {
		s.storeAccessChanged = lock.Changed > lock.Modified
	}
	return s, errors.Join(storeErr, dirErr)
}

// InMemory reports whether the folder is in memory, and lasts only as long as its lock.
func (s *Site) InMemory() bool { return s.inMemory }

// YieldIfStarved removes the files of a store that is about to be opened, if it may need their space for that.
func (s *Site) YieldIfStarved() {
	if s.inMemory || !s.Room().Starved() {
		return
	}
	if d, err := s.Lock(vfs.Write); err == nil {
		if !errors.Is(d.readState(), format.ErrVersion) {
			d.Drop(AllFiles)
		}
		d.Drop(Lock)
	}
}

// Settle notes which folder the store has just been opened in. With mode Write it also makes
// the folders above ours. Nothing does that later, when their names may be meant for others.
func (s *Site) Settle(mode vfs.Mode) {
	if s.storeDir == "" {
		return
	}
	lock, err := os.Stat(s.storeLock)
	if err == nil {
		s.umask = ^lock.Mode().Perm() & 0o077
	}
	if err == nil || s.onDisk { // behind a wrapper, it may have no real folder
		s.store, _ = vfs.OpenDir(s.storeDir, 0)
	}
	if mode == vfs.Write && !s.inMemory {
		_ = os.MkdirAll(filepath.Dir(s.dir), 0o777) // Lock will say what is wrong
	}
}

// CheckStore fails if the store's name no longer leads to the folder that it was opened in.
func (s *Site) CheckStore() error {
	if s.store == nil {
		return nil
	}
	return s.store.Check()
}

// Lock keeps other stores, and gffsck, out of the folder. Mode Write creates it.
func (s *Site) Lock(mode vfs.Mode) (*Folder, error) {
	d, err := s.enter(mode)
	if err != nil {
		return nil, err
	}
	if err := d.takeLock(mode); err != nil {
		return nil, err
	}
	// An earlier release may have made the files, or the store may have got other rights since.
	if dir, ok := d.fs.(*vfs.Dir); ok && mode == vfs.Write && dir.MendAccess(d.path(lockName)) {
		names, _ := dir.List(d.dir)
		for _, name := range names {
			if isOurs(name) {
				dir.MendAccess(d.path(name))
			}
		}
	}
	if s.keepsReserve {
		d.fs = guardedFS{d.fs, s, d.path(lockName)}
	}
	return d, nil
}

// enter returns the folder, not yet locked.
func (s *Site) enter(mode vfs.Mode) (d *Folder, err error) {
	d = &Folder{site: s, fs: s.fs, state: state{bindings: map[uint64]Binding{}}, rosters: map[roster.ID]int64{}}
	if s.fs != nil {
		d.dir, err = s.fs.Resolve(s.dir)
		return d, err
	}
	made := false
	if mode == vfs.Write {
		if made, err = s.makeDir(); err != nil {
			return nil, err
		}
	}
	if d.dir, err = vfs.Default.Resolve(s.dir); err != nil {
		return nil, err
	}
	dir, err := vfs.OpenDir(d.dir, s.umask)
	if err := cmp.Or(s.CheckStore(), err); err != nil { // only now, so that dir is not another store's
		return nil, err
	}
	// A folder that the user has made, or that a link leads to, keeps its own rights.
	info, err := os.Lstat(s.dir)
	if mode == vfs.Write && s.store != nil && (made || s.isDefault) && err == nil && info.IsDir() {
		dir.CopyAccess(s.store)
	}
	d.fs = dir
	return d, nil
}

// makeDir creates the folder itself, and none above it.
func (s *Site) makeDir() (made bool, _ error) {
	if _, err := os.Lstat(s.dir); !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	parent, err := vfs.OpenDir(filepath.Dir(s.dir), 0)
	if err := cmp.Or(s.CheckStore(), err); err != nil {
		return false, err
	}
	if err = parent.MakeDir(s.dir, 0o777); errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	return err == nil, err
}

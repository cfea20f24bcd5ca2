//go:build unix

package vfs_test

// These tests run the public API on the real file system, made to lack what some others do.

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/mmapfilter"
	"github.com/graveyard-filter/graveyard/recovery"
)

var (
	check  = testkit.Check
	config = mmapfilter.Config{Capacity: 1000}
)

func wantFiles(t *testing.T, dir string, n int) {
	t.Helper()
	if entries, err := os.ReadDir(dir); len(entries) != n || err != nil {
		t.Errorf("the files are %v, %v; want %d", entries, err, n)
	}
}

// life makes a filter, grows it and closes it.
func life(path string) error {
	f, err := mmapfilter.Create(path, config, nil)
	if err != nil {
		return err
	}
	return errors.Join(f.Add([]byte("key")), f.Resize(200_000), f.Close())
}

func TestFileSystemWithoutLocks(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f.gf")
	check(t, life(path))
	defer func(old func(int, int) error) { *vfs.Flock = old }(*vfs.Flock)
	for _, errno := range []syscall.Errno{syscall.ENOSYS, syscall.ENOLCK, syscall.EOPNOTSUPP} {
		*vfs.Flock = func(int, int) error { return errno }
		_, openErr := mmapfilter.Open(path, &mmapfilter.Options{ReadOnly: true})
		_, buildErr := mmapfilter.NewBuilder(path+"2", config)
		for _, err := range []error{openErr, buildErr, life(path + "3"), mmapfilter.Backup(path+"4", path)} {
			if !errors.Is(err, errno) || !strings.Contains(err.Error(), "file system has no locks") {
				t.Errorf("with %v: %v", errno, err)
			}
		}
		wantFiles(t, dir, 1)
	}
}

func TestFileSystemThatCannotSyncAFolder(t *testing.T) {
	defer func(old func(*os.File) error) { *vfs.SyncDirectory = old }(*vfs.SyncDirectory)
	for errno, want := range map[error]error{syscall.EINVAL: nil, syscall.EBADF: nil, syscall.ENOTSUP: nil, syscall.EIO: syscall.EIO} {
		*vfs.SyncDirectory = func(*os.File) error { return &os.PathError{Op: "sync", Err: errno} }
		if err := life(filepath.Join(t.TempDir(), "f.gf")); !errors.Is(err, want) {
			t.Errorf("with %v: %v", errno, err)
		}
	}
}

func TestLongNames(t *testing.T) {
	for _, length := range []int{237, 240, 242, 251} {
		dir := t.TempDir()
		named := func(last string) string { // the names differ only at their end
			return filepath.Join(dir, strings.Repeat("é", 115)+strings.Repeat("x", length-231)+last)
		}
		check(t, life(named("a")))
		var builders []*bulk.Builder
		for _, last := range []string{"b", "c"} {
			b, err := bulk.NewBuilder(vfs.Default, named(last), layout.Config{}, bulk.Options{Memory: 1})
			check(t, err)
			for _, key := range testkit.Keys(0, 20_000) { // which spill
				check(t, b.Add(key))
			}
			builders = append(builders, b)
		}
		check(t, errors.Join(builders[0].Finish(), builders[1].Finish(), mmapfilter.Merge(named("d"), named("b"), named("c")), mmapfilter.Backup(named("e"), named("a"))))
		for range 2 {
			data, err := os.ReadFile(named("a"))
			check(t, err)
			data[len(data)-1]++
			check(t, os.WriteFile(named("a"), data, 0o666))
			if result, err := recovery.Repair(named("a"), nil); err != nil || !result.Repaired {
				t.Fatalf("%+v, %v", result, err)
			}
		}
		wantFiles(t, dir, 7)
	}
}

func TestNameWhoseLogWouldNotFit(t *testing.T) {
	dir := t.TempDir()
	short, long := filepath.Join(dir, "f.gf"), filepath.Join(dir, strings.Repeat("x", 252))
	createErr := life(long)
	wantFiles(t, dir, 0)
	check(t, errors.Join(life(short), os.Rename(short, long)))
	_, openErr := mmapfilter.Open(long, nil)
	for _, err := range []error{createErr, openErr} {
		if !errors.Is(err, syscall.ENAMETOOLONG) || !strings.Contains(err.Error(), "its log") {
			t.Error(err)
		}
	}
	f, err := mmapfilter.Open(long, &mmapfilter.Options{ReadOnly: true})
	check(t, err)
	check(t, f.Close())
}

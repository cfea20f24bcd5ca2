package pebbletest

// These tests put a store on hosts that are short of something, or that it shares.

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// eachVersionAlone is eachVersion with a process for each.
func eachVersionAlone(t *testing.T, mounts bool, test func(*testing.T, driver)) {
	eachVersion(t, func(t *testing.T, d driver) {
		if testkit.Alone(t, mounts) {
			test(t, d)
		}
	})
}

// writeUnadopted makes a closed store of one table, without the filter.
func writeUnadopted(t *testing.T, d driver, dir string, entries []entry) {
	w := openWhole(t, d, dir, wholeSetup{plain: true})
	check(t, w.write(byIngest, entries))
	w.close()
}

const (
	mib     = 1 << 20
	reserve = 64 * mib
)

// A volume is a small file system, with a file that takes up as much of it as a test wants.
type volume struct {
	t   *testing.T
	dir string
}

func newVolume(t *testing.T) volume {
	v := volume{t, t.TempDir()}
	if err := unix.Mount("none", v.dir, "tmpfs", 0, "size=160m"); err != nil {
		t.Skip("no file system can be mounted:", err)
	}
	t.Cleanup(func() { check(t, unix.Unmount(v.dir, unix.MNT_DETACH)) })
	return v
}

func (v volume) free() int64 {
	var stat unix.Statfs_t
	check(v.t, unix.Statfs(v.dir, &stat))
	return int64(stat.Bavail) * int64(stat.Bsize) //nolint:unconvert // its type depends on the platform
}

func (v volume) leave(free int64) {
	f, err := os.OpenFile(filepath.Join(v.dir, "filler"), os.O_CREATE|os.O_RDWR, 0o666)
	check(v.t, err)
	info, err := f.Stat()
	check(v.t, err)
	size := max(info.Size()+v.free()-free, 1)
	check(v.t, errors.Join(f.Truncate(size), unix.Fallocate(int(f.Fd()), 0, 0, size), f.Close()))
}

// lacks waits until the filter says how much room it needs, and returns that.
func (w *whole) lacks() (bytes int64) {
	w.t.Helper()
	eventually(w.t, func() bool {
		_, figure, _ := strings.Cut(w.stats().Reason, "it needs ")
		_, err := fmt.Sscanf(figure, "%d MiB more", &bytes)
		return err == nil || w.stats().InUse
	})
	if stats := w.stats(); stats.InUse {
		w.t.Fatalf("%+v", stats)
	}
	return bytes * mib
}

func TestAdoptionThatWouldNotFitIsNotBegun(t *testing.T) {
	eachVersionAlone(t, true, func(t *testing.T, d driver) {
		v := newVolume(t)
		dir := filepath.Join(v.dir, "store")
		keys := testkit.Scale(300_000, 1_000_000, 1_000_000)
		writeUnadopted(t, d, dir, tiny(keys))
		// With the first there is no room for the roster, and with the second none for what follows it.
		var w *whole
		for _, free := range []int64{3 * mib, reserve + 9*int64(keys)} {
			v.leave(free)
			w = openWhole(t, d, dir, wholeSetup{})
			for i := range 20 {
				w.put(bySet, i, i+1)
				time.Sleep(10 * time.Millisecond)
			}
			if w.lacks(); folderBytes(t, dir) > 64<<10 || w.stats().TablesRead > 0 {
				t.Fatalf("its files take %d bytes, %+v", folderBytes(t, dir), w.stats())
			}
			if free < reserve {
				w.close()
			}
		}
		_ = w.waitErr(awhile)
		v.leave(v.free() + w.lacks())
		if stats := w.comesIntoUse(); v.free() < reserve || stats.Rebuilds != 1 {
			t.Errorf("%d bytes are free, %+v", v.free(), stats)
		}
	})
}

// A store of many versions has far fewer prefixes than its tables say they have keys.
func TestAdoptionOfVersionsIsNotOverestimated(t *testing.T) {
	eachVersionAlone(t, true, func(t *testing.T, d driver) {
		v := newVolume(t)
		dir, entries := filepath.Join(v.dir, "store"), tiny(800_000)
		for _, e := range entries {
			e.key[0], e.key[1], e.key[2], e.key[3], e.key[4] = e.key[1], e.key[2], e.key[3], e.key[4], '@'
		}
		writeUnadopted(t, d, dir, entries)
		v.leave(reserve + 10*mib)
		w := openWhole(t, d, dir, wholeSetup{still: true})
		if stats := w.comesIntoUse(); stats.Entries != 800_000/256 {
			t.Errorf("%+v", stats)
		}
		// Nor is it once there is a small table of another kind, and the filter must come back from nothing.
		w.put(byBatch, 0, 2000)
		check(t, w.Flush())
		w.wait()
		w.close()
		check(t, os.RemoveAll(folderOf(dir)))
		w.reopen(wholeSetup{still: true}).comesIntoUse()
	})
}

func TestFilterLeavesTheStoreItsInodes(t *testing.T) {
	eachVersionAlone(t, true, func(t *testing.T, d driver) {
		v := newVolume(t)
		dir := filepath.Join(v.dir, "store")
		w := openWhole(t, d, dir, wholeSetup{plain: true, still: true})
		for i := range 60 {
			w.put(byIngest, i, i+1)
		}
		check(t, unix.Mount("", v.dir, "", unix.MS_REMOUNT, "nr_inodes=170"))
		w = w.reopen(wholeSetup{still: true})
		if err := w.waitErr(awhile); err == nil || !strings.Contains(err.Error(), "inodes") || w.stats().TablesRead > 0 {
			t.Errorf("%v, %+v", err, w.stats())
		}
		check(t, unix.Mount("", v.dir, "", unix.MS_REMOUNT, "nr_inodes=300"))
		w.comesIntoUse()
	})
}

func TestFilterYieldsItsDiskToTheStore(t *testing.T) {
	eachVersionAlone(t, true, func(t *testing.T, d driver) {
		v := newVolume(t)
		dir := filepath.Join(v.dir, "store")
		writeUnadopted(t, d, dir, tiny(300_000))
		w := openWhole(t, d, dir, wholeSetup{still: true})
		w.comesIntoUse()

		// Within the reserve it takes no more, but keeps what it has.
		v.leave(reserve * 3 / 4)
		has := folderBytes(t, dir)
		w.put(byBatch, 0, 1000)
		check(t, w.Flush())
		if eventually(t, func() bool { return !w.stats().InUse }); w.lacks() < reserve/4 || folderBytes(t, dir) > has+4096 || folderBytes(t, dir) < has {
			t.Fatalf("its files took %d bytes and take %d, %+v", has, folderBytes(t, dir), w.stats())
		}
		v.leave(2 * reserve)
		if stats := w.comesIntoUse(); stats.Rebuilds != 1 {
			t.Errorf("%+v", stats)
		}

		v.leave(reserve/2 - mib)
		eventually(t, func() bool { return folderBytes(t, dir) == 0 })
		w.mustHave(0, 1000)
		// It does not come back for barely enough room, which it might soon lose again.
		v.leave(reserve + has + 10*mib)
		if w.waitErr(awhile) == nil || folderBytes(t, dir) > 0 {
			t.Errorf("%+v", w.stats())
		}
		v.leave(2 * reserve)
		w.comesIntoUse()

		// The disk fills while the store is closed, and Pebble needs room to open it.
		w.close()
		v.leave(0)
		w.reopen(wholeSetup{still: true}).mustHave(0, 1000)
	})
}

func TestStoresShareOneAllowanceOfMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector, which runs in short mode, takes memory of its own")
	}
	eachVersionAlone(t, false, func(t *testing.T, d driver) {
		model, keys := t.TempDir(), testkit.Scale(0, 1_000_000, 3_000_000)
		writeUnadopted(t, d, model, tiny(keys))
		var dirs []string
		for range testkit.Scale(0, 16, 24) {
			dirs = append(dirs, t.TempDir())
			check(t, os.CopyFS(dirs[len(dirs)-1], os.DirFS(model)))
		}
		debug.FreeOSMemory()
		check(t, os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)) // which resets the peak
		before := testkit.ProcFigure(t, "status", "VmRSS")
		var stores []*whole
		for _, dir := range dirs {
			stores = append(stores, openWhole(t, d, dir, wholeSetup{}))
		}
		filterBytes := int64(0)
		for _, w := range stores {
			filterBytes += int64(w.comesIntoUse().FilterBytes)
		}
		// The filters' pages count as resident, though the system can take them back.
		peak := (testkit.ProcFigure(t, "status", "VmHWM")-before)<<10 - filterBytes
		if t.Logf("they took %d MiB at the peak", peak/mib); peak > 160*mib {
			t.Fail()
		}
	})
}

// refuseToMapFiles has every mmap of a file fail from now on, as on a file system that has none.
func refuseToMapFiles(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("the filter below is for amd64")
	}
	const callNumber, mapFlags = 0, 16 + 3*8 // where they are in a seccomp_data
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: callNumber},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: 9, Jf: 3}, // mmap
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: mapFlags},
		{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: unix.MAP_ANONYMOUS, Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.ENODEV)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	check(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&filter))); errno != 0 {
		t.Skip("there is no seccomp:", errno)
	}
}

func TestFilterThatCannotBeMappedIsNotWrittenAgain(t *testing.T) {
	eachVersionAlone(t, false, func(t *testing.T, d driver) {
		sound, fresh := t.TempDir(), t.TempDir()
		writeUnadopted(t, d, sound, tiny(50_000))
		writeUnadopted(t, d, fresh, tiny(50_000))
		w := openWhole(t, d, sound, wholeSetup{})
		w.wait()
		w.close()
		mirror := filesOf(t, sound, "*.gf")

		refuseToMapFiles(t)
		for _, dir := range []string{sound, fresh} {
			w = openWhole(t, d, dir, wholeSetup{})
			eventually(t, func() bool { return strings.Contains(w.stats().Reason, "no such device") })
			time.Sleep(awhile)
			before := testkit.ProcFigure(t, "io", "wchar")
			err := w.waitErr(time.Second)
			if written := testkit.ProcFigure(t, "io", "wchar") - before; err == nil || written > 4096 {
				t.Errorf("%v, and %d bytes were written", err, written)
			}
			w.close()
		}
		if now := filesOf(t, sound, "*.gf"); !slices.Equal(now, mirror) {
			t.Errorf("the filter was %v, and is %v", mirror, now)
		}
	})
}

func chownAll(t *testing.T, dir string, owner, group int) {
	check(t, filepath.Walk(dir, func(path string, _ fs.FileInfo, err error) error {
		return errors.Join(err, os.Lchown(path, owner, group))
	}))
}

func TestFolderGetsTheOwnerAndRightsOfTheStore(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("only root can give files away")
	}
	eachVersion(t, func(t *testing.T, d driver) {
		dir := t.TempDir()
		for _, c := range []struct {
			owner, group int
			dir, file    fs.FileMode
		}{{1234, 5678, 0o775 | fs.ModeSetgid, 0o664}, {4321, 8765, 0o700, 0o600}} { // the second finds a folder with other rights
			check(t, errors.Join(os.Chown(dir, c.owner, c.group), os.Chmod(dir, c.dir)))
			w := openWhole(t, d, dir, wholeSetup{still: true})
			w.put(byBatch, 0, 100)
			check(t, w.Flush())
			w.put(byIngest, c.owner, c.owner+100)
			if stats := w.wait(); stats.TablesRead != 1 || stats.LastFault != "" {
				t.Errorf("%+v", stats)
			}
			for _, path := range append(filesOf(t, dir, "*"), folderOf(dir)) {
				info, err := os.Stat(path)
				check(t, err)
				want := map[bool]fs.FileMode{true: c.dir | fs.ModeDir, false: c.file}[info.IsDir()]
				if stat := info.Sys().(*syscall.Stat_t); info.Mode() != want || int(stat.Uid) != c.owner || int(stat.Gid) != c.group {
					t.Errorf("%s is %v, %d:%d", path, info.Mode(), stat.Uid, stat.Gid)
				}
			}
			w.close()
			chownAll(t, folderOf(dir), 0, 0)
		}
	})
}

func TestRestartAfterChownReadsNoTable(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w, s := adoptedStore(t, d)
		owners := []int{os.Getuid(), os.Getuid()} // as at each mount, to those that it has
		if os.Getuid() == 0 {
			owners = append(owners, 1234, 1234)
		}
		for _, owner := range owners {
			w.close()
			time.Sleep(20 * time.Millisecond) // a file's times may be that coarse
			chownAll(t, w.dir, owner, -1)
			w = w.restartReadsNoTable(s)
		}
	})
}

func TestStoreTakesThreeMoreDescriptors(t *testing.T) {
	eachWhole(t, wholeSetup{still: true}, func(t *testing.T, w *whole) {
		w.put(byBatch, 0, 1000)
		check(t, w.Flush())
		w.wait()
		eventually(t, func() bool {
			links, err := filepath.Glob("/proc/self/fd/*")
			check(t, err)
			return len(slices.DeleteFunc(links, func(link string) bool {
				target, _ := os.Readlink(link)
				return !strings.HasPrefix(target, folderOf(w.dir))
			})) == 3
		})
	})
}

package mmapfilter_test

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

// peakPrivateMiB runs fn, and returns the most private memory that the process had.
func peakPrivateMiB(fn func()) int64 {
	debug.FreeOSMemory()
	var done atomic.Bool
	peak := make(chan int64)
	go func() {
		var most, kib int64
		for ; !done.Load(); time.Sleep(2 * time.Millisecond) {
			status, _ := os.ReadFile("/proc/self/status")
			_, field, _ := strings.Cut(string(status), "RssAnon:")
			if _, err := fmt.Sscan(field, &kib); err != nil {
				panic(err)
			}
			most = max(most, kib>>10)
		}
		peak <- most
	}()
	fn()
	done.Store(true)
	return <-peak
}

func TestFileLargerThanItsMemoryAllowance(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	// Under -soak: 4 GiB of file, 256 MiB of dirty pages, and 512 MiB in all.
	dirtyMiB := testkit.Scale(0, 16, 256)
	adds, path := dirtyMiB*2048, tempPath(t)
	var f *mmapfilter.Filter
	idle, peak := peakPrivateMiB(func() { time.Sleep(20 * time.Millisecond) }), peakPrivateMiB(func() {
		f = create(t, path, mmapfilter.Config{Capacity: uint64(dirtyMiB) * 12e6}, &mmapfilter.Options{MaxDirtyBytes: int64(dirtyMiB) << 20})
		var buf [16]byte
		for i := range adds {
			check(t, f.Add(testkit.PutKey(&buf, i)))
		}
		check(t, f.Close())
	})
	f = open(t, path, readOnly)
	fileMiB := int(f.Stats().FileBytes >> 20)
	t.Logf("%d MiB of file: private memory rose from %d to %d MiB", fileMiB, idle, peak)
	if fileMiB < 16*dirtyMiB || peak-idle > int64(dirtyMiB)+48 || countMaybes(f, random, 0, adds) != adds {
		t.Fail()
	}
}

func TestBuilderNeedsBoundedMemory(t *testing.T) {
	if !*testkit.Soak {
		t.Skip("needs -soak")
	}
	const n = 100_000_000
	path := tempPath(t)
	peak := peakPrivateMiB(func() { build(t, path, mmapfilter.Config{}, random, n) })
	t.Logf("%d MiB", peak)
	if peak >= 512 || countMaybes(open(t, path, readOnly), random, 0, n) != n {
		t.Fail()
	}
}

// The file is sparse, and so all damaged, but it has to be mapped all the same.
func TestFileLargerThanRAMOpens(t *testing.T) {
	var info unix.Sysinfo_t
	if check(t, unix.Sysinfo(&info)); bits.UintSize < 64 || testing.Short() {
		t.Skip("needs much address space")
	}
	memory := (uint64(info.Totalram) + uint64(info.Totalswap)) * uint64(info.Unit) //nolint:unconvert // not on 32 bits
	path, h := tempPath(t), headerFor(t, mmapfilter.Config{Capacity: min(2*memory, 1<<40)})
	write(t, path, h.Encode())
	if err := os.Truncate(path, h.SegmentOffset(h.Segments)); err != nil {
		t.Skip(err)
	}
	f := open(t, path, nil)
	if mustHold(t, f, testkit.Keys(0, 10)); !errors.Is(f.Add(nil), mmapfilter.ErrCorrupt) {
		t.Error("a segment of zeros took a key")
	}
}

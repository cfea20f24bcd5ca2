package mmapfilter_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
	"github.com/graveyard-filter/graveyard/recovery"
)

var small = mmapfilter.Config{Capacity: 100_000}

func openErr(path string, o *mmapfilter.Options) error {
	f, err := mmapfilter.Open(path, o)
	if err == nil {
		_ = f.Close() // the caller wants it to fail, and will say so
	}
	return err
}

func TestOneWriterOrManyReaders(t *testing.T) {
	path := tempPath(t)
	f := create(t, path, small, nil)
	names := []string{path}
	if link := tempPath(t); os.Symlink(path, link) == nil && !errors.Is(openErr(link, nil), fs.ErrNotExist) { // Wine only pretends
		names = append(names, link)
	}
	_, err := mmapfilter.Create(path, small, nil)
	wantErr(t, err, fs.ErrExist)

	var resizes atomic.Int32
	go func() {
		for ; resizes.Load() < 50; resizes.Add(1) {
			if err := f.Resize(50_000); err != nil {
				t.Error(err)
			}
		}
	}()
	for resizes.Load() < 50 {
		for _, name := range names {
			wantErr(t, openErr(name, nil), mmapfilter.ErrLocked)
			wantErr(t, openErr(name, readOnly), mmapfilter.ErrLocked)
		}
		runtime.Gosched()
	}
	check(t, f.Close())

	for _, name := range names {
		for _, err := range changes(open(t, name, readOnly)) {
			wantErr(t, err, mmapfilter.ErrReadOnly)
		}
	}
	wantErr(t, openErr(path, nil), mmapfilter.ErrLocked)
}

func TestResizeKeepsLinksAndPermissions(t *testing.T) {
	path, link := tempPath(t), tempPath(t)
	build(t, path, small, random, 100)
	if errors.Join(os.Symlink(path, link), os.Chmod(path, 0o600)) != nil || runtime.GOOS == "windows" {
		t.Skip("no links or permissions here")
	}
	check(t, open(t, link, nil).Resize(1000))
	wantFiles(t, link, "f.gf")
	for _, name := range []string{path, path + ".wal"} {
		if info, err := os.Lstat(name); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
	if len(read(t, link)) > 20_000 {
		t.Error("the link does not lead to the resized file")
	}
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	path := tempPath(t)
	build(t, path, small, random, 100)
	good := read(t, path)

	newer := slices.Clone(good)
	newer[12]++
	frame.Resum(newer[:frame.PageBytes])
	huge := headerFor(t, mmapfilter.Config{Capacity: 1 << 40}).Encode()

	for words, c := range map[string]struct {
		data []byte
		kind error
	}{
		"it is empty":               {nil, mmapfilter.ErrCorrupt},
		"not a filter file":         {bytes.Repeat([]byte("key\n"), 9000), mmapfilter.ErrCorrupt},
		"truncated inside a header": {good[:100], mmapfilter.ErrCorrupt},
		"truncated to 20000 of":     {good[:20_000], mmapfilter.ErrCorrupt},
		"truncated to 8192 of":      {slices.Concat(huge, huge), mmapfilter.ErrCorrupt},
		"neither copy":              {append(make([]byte, 8192), good[8192:]...), mmapfilter.ErrCorrupt},
		"version 2":                 {newer, mmapfilter.ErrVersion},
	} {
		write(t, path, c.data)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		wantErr(t, openErr(path, nil), c.kind, words, "f.gf")
		wantErr(t, openErr(path, readOnly), c.kind, words)
		if report, err := recovery.Check(path, nil); err == nil && report.Sound() {
			t.Errorf("%s: Check finds nothing", words)
		}
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 1<<20 || !bytes.Equal(read(t, path), c.data) {
			t.Errorf("%s: much was allocated, or the file was changed", words)
		}
		wantFiles(t, path, "f.gf")
	}
	wantErr(t, openErr(filepath.Dir(path), readOnly), nil, "is a directory")
	wantErr(t, openErr(path+"x", nil), fs.ErrNotExist)
}

func TestOnlyAFilesOwnLogIsReplayed(t *testing.T) {
	keys := testkit.Keys(0, 100)
	path, other := tempPath(t), tempPath(t)
	f, g := create(t, path, small, nil), create(t, other, small, nil)
	addAll(t, f, keys)
	addAll(t, g, keys)
	early, foreign := crashCopy(t, f, path), crashCopy(t, g, other)
	check(t, f.Close())
	late := crashCopy(t, open(t, path, nil), path)

	for _, log := range []string{early + ".wal", foreign + ".wal", ""} {
		check(t, os.RemoveAll(late+".wal"))
		if log != "" {
			write(t, late+".wal", read(t, log))
		}
		wantErr(t, openErr(late, nil), mmapfilter.ErrCorrupt, "gffsck")
		wantErr(t, openErr(late, readOnly), mmapfilter.ErrCorrupt, "gffsck")
	}

	check(t, os.Remove(early))
	build(t, early, small, random, 0)
	if f := open(t, early, nil); f.Len() != 0 || f.MayContain(keys[0]) {
		t.Error("the log of an older file was replayed")
	}
}

func TestReadOnlyOpenWritesNothing(t *testing.T) {
	path, keys := tempPath(t), testkit.Keys(0, 5000)
	f := create(t, path, small, nil)
	addAll(t, f, keys)
	path = crashCopy(t, f, path)
	file, log := read(t, path), read(t, path+".wal")
	check(t, errors.Join(os.Chmod(path, 0o444), os.Chmod(path+".wal", 0o444), os.Chmod(filepath.Dir(path), 0o555)))
	defer func() { check(t, os.Chmod(filepath.Dir(path), 0o755)) }()

	f = open(t, path, &mmapfilter.Options{ReadOnly: true, Policy: mmapfilter.AmortizedClean})
	mustHold(t, f, keys)
	check(t, errors.Join(f.Sync(), f.Close()))
	if !bytes.Equal(file, read(t, path)) || !bytes.Equal(log, read(t, path+".wal")) {
		t.Error("the files were changed")
	}
}

func TestDamagedAndLostSegments(t *testing.T) {
	path, keys := tempPath(t), testkit.Keys(0, 50_000)
	build(t, path, small, random, len(keys))
	data := read(t, path)
	data[10_000] ^= 1
	write(t, path, data)
	h := headerFor(t, small)
	inside := keys[slices.IndexFunc(keys, func(key []byte) bool { return fingerprint(h, key) < h.SegmentSpan() })]
	outside := keys[slices.IndexFunc(keys, func(key []byte) bool { return fingerprint(h, key) >= h.SegmentSpan() })]

	f := open(t, path, nil)
	wantErr(t, f.Resize(1e6), mmapfilter.ErrCorrupt, "gffsck")
	wantErr(t, f.Add(inside), mmapfilter.ErrCorrupt, "segment 0")
	check(t, f.Add(outside))
	mustHold(t, f, keys)
	if s := f.Stats(); s.DamagedSegments != 1 || s.ExpectedRate < 1/float64(s.Segments) {
		t.Errorf("%+v", s)
	}
	check(t, f.Close())
	wantErr(t, mmapfilter.Merge(path+"2", path), mmapfilter.ErrCorrupt)
	wantFiles(t, path, "f.gf")

	_, err := recovery.Repair(path, nil)
	check(t, errors.Join(err, mmapfilter.Merge(path+"2", path, path)))
	for _, f := range []*mmapfilter.Filter{open(t, path, nil), open(t, path+"2", nil)} {
		found, err := f.Delete(inside)
		check(t, errors.Join(err, f.Add(inside), f.Resize(1e6)))
		mustHold(t, f, keys)
		if s := f.Stats(); !found || s.LostSegments == 0 || s.LostSegments > s.Segments/2 || s.DamagedSegments > 0 {
			t.Errorf("found %t, %+v", found, s)
		}
	}
}

func TestLogAndDirtyMemoryKeepTheirLimits(t *testing.T) {
	path, keys := tempPath(t), testkit.Keys(0, testkit.Scale(100_000, 200_000, 2_000_000))
	o := &mmapfilter.Options{MaxWALBytes: 1 << 20, MaxDirtyBytes: 256 << 10}
	f := create(t, path, mmapfilter.Config{Capacity: 5e6}, o)
	for batch := range slices.Chunk(keys, 2000) {
		addAll(t, f, batch)
		info, err := os.Stat(path + ".wal")
		if check(t, err); info.Size() > o.MaxWALBytes || f.Counters().DirtyBytes > uint64(o.MaxDirtyBytes) {
			t.Fatalf("a log of %d bytes, and %+v", info.Size(), f.Stats())
		}
	}
	if mustHold(t, f, keys); f.Stats().Checkpoints == 0 {
		t.Error("no checkpoint")
	}
}

func TestSyncIntervalMakesChangesDurable(t *testing.T) {
	path, crashed := tempPath(t), tempPath(t)
	f := create(t, path, small, &mmapfilter.Options{SyncInterval: time.Millisecond})
	check(t, f.Add(nil))
	for range 10_000 {
		write(t, crashed, read(t, path))
		write(t, crashed+".wal", read(t, path+".wal"))
		if report, err := recovery.Check(crashed, nil); err == nil && report.Seq == 1 {
			return
		}
		time.Sleep(time.Millisecond)
	}
	t.Error("the add never reached the log")
}

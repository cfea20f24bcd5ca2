package pebbletest

// The filter must not touch what is not its own.

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	pebble1 "github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	vfs1 "github.com/cockroachdb/pebble/vfs"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	filtered1 "github.com/graveyard-filter/graveyard/pebbleplugin/filtered"
	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

func TestMovedStoreIsNotMadeAgain(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		for name, named := range map[string]string{"default": "", "within": "store/a/filter", "beside": "filter"} {
			t.Run(name, func(t *testing.T) {
				top := t.TempDir()
				app, aside, s := filepath.Join(top, "app"), filepath.Join(top, "aside"), wholeSetup{}
				if named != "" {
					s.Dir, s.disk = filepath.Join(app, named), wrappedDisk
				}
				w := openWhole(t, d, filepath.Join(app, "store"), s)
				w.put(byBatch, 0, 100)
				check(t, w.Flush())
				w.wait()

				check(t, os.Rename(app, aside))
				if err := w.waitErr(awhile); err == nil || !strings.Contains(w.stats().Reason, "moved") {
					t.Errorf("%v, %+v", err, w.stats())
				}
				if _, err := os.Stat(app); !errors.Is(err, fs.ErrNotExist) {
					t.Fatalf("the old name is taken: %v", err)
				}

				// A backup takes the name, without its filter and then with it.
				check(t, os.MkdirAll(w.dir, 0o777))
				for range 2 {
					before := tree(t, app)
					if _ = w.waitErr(awhile); tree(t, app) != before {
						t.Fatalf("the backup was\n%s\nand is\n%s", before, tree(t, app))
					}
					check(t, errors.Join(os.RemoveAll(app), os.CopyFS(app, os.DirFS(aside))))
				}

				check(t, errors.Join(os.RemoveAll(app), os.Rename(aside, app)))
				if stats := w.wait(); stats.TablesRead > 0 || stats.Rebuilds > 1 {
					t.Errorf("back in its place: %+v", stats)
				}
				check(t, errors.Join(os.Rename(app, aside), os.CopyFS(app, os.DirFS(aside))))
				before := tree(t, app)
				if w.close(); tree(t, app) != before {
					t.Errorf("Close made the backup\n%s\ninto\n%s", before, tree(t, app))
				}
			})
		}
	})
}

// The tables of two stores can have the same names, and a filter in memory has no folder to miss.
func TestTablesOfAStoreThatTookTheNameAreNotRead(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		dir, twin, hooks := filepath.Join(t.TempDir(), "store"), filepath.Join(t.TempDir(), "twin"), new(fsHooks)
		writePlainly(t, d, twin, true, numbered(100, 200))
		writePlainly(t, d, dir, true, numbered(0, 100))
		var w *whole
		hooks.refusing("open", ".sst", func() {
			w = openWhole(t, d, dir, wholeSetup{still: true, hooks: hooks})
			check(t, errors.Join(os.Rename(dir, dir+".aside"), os.Rename(twin, dir)))
		})
		if err := w.waitErr(awhile); err == nil || !w.MayContain(key(7, 0)) {
			t.Errorf("%v, %+v", err, w.stats())
		}
	})
}

// tree describes all that is in a folder, well enough to show any write.
func tree(t *testing.T, dir string) string {
	var lines []string
	check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			lines = append(lines, path+" "+info.ModTime().String())
		}
		return err
	}))
	return strings.Join(lines, "\n")
}

func TestStoreIsRemovedWithoutClose(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		var stores []*whole
		for i := range testkit.Scale(6, 12, 200) {
			w := openWhole(t, d, filepath.Join(t.TempDir(), "store"), wholeSetup{})
			w.put(bySet, 0, 1)
			if i%3 == 2 {
				check(t, w.Flush())
				w = w.reopen(wholeSetup{})
				w.mustHave(0, 1) // which opens the table. Pebble would soon do so for its statistics, and die if it were gone.
			}
			time.Sleep(time.Duration(i) * 100 * time.Microsecond)
			check(t, os.RemoveAll(w.dir))
			stores = append(stores, w)
		}
		for _, w := range stores[:3] {
			_ = w.waitErr(awhile / 4)
		}
		for _, w := range stores {
			if w.close(); len(filesOf(t, w.dir, "*")) > 0 {
				t.Errorf("%s is back", w.dir)
			}
		}
	})
}

// The health check of WithFSDefaults calls the listener that its options have.
func TestSlowDiskBehindAnotherWrapper(t *testing.T) {
	o1 := (&pebble1.Options{EventListener: &pebble1.EventListener{}, Logger: quiet{}}).WithFSDefaults()
	o1.FS = vfs1.OnDiskFull(o1.FS, func() {})
	db1, err := filtered1.Open(t.TempDir(), o1)
	check(t, err)
	o2 := &pebble.Options{EventListener: &pebble.EventListener{}, Logger: quiet{}}
	o2.WithFSDefaults()
	o2.FS = vfs.OnDiskFull(o2.FS, func() {})
	db2, err := filtered.Open(t.TempDir(), o2)
	check(t, errors.Join(err, db1.Close(), db2.Close()))
	if o1.EventListener.DiskSlow == nil || o2.EventListener.DiskSlow == nil {
		t.Error("a slow disk would crash the program")
	}
}

// adoptedStore returns an open store of one adopted table, whose reads the setup counts.
func adoptedStore(t *testing.T, d driver) (*whole, wholeSetup) {
	dir := t.TempDir()
	s := wholeSetup{still: true, hooks: new(fsHooks), Config: filtered.Config{Dir: folderOf(dir)}}
	w := openWhole(t, d, dir, s)
	check(t, w.write(byIngest, tiny(100_000)))
	w.wait()
	return w, s
}

func (w *whole) restartReadsNoTable(s wholeSetup) *whole {
	w.t.Helper()
	w.close()
	s.hooks.tableRead.Store(0)
	w = w.reopen(s)
	if stats := w.wait(); s.hooks.tableRead.Load() > 20<<10 || stats.Rebuilds > 0 || stats.LastFault != "" {
		w.t.Errorf("%d bytes of tables were read, %+v", s.hooks.tableRead.Load(), stats)
	}
	return w
}

func TestRestartAfterACheckpointReadsNoTable(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w, s := adoptedStore(t, d)
		backup := filepath.Join(t.TempDir(), "checkpoint")
		check(t, w.checkpoint(backup))
		w = w.restartReadsNoTable(s)
		w.close()
		check(t, os.RemoveAll(backup))
		w = w.restartReadsNoTable(s)
		check(t, errors.Join(w.checkpoint(backup), os.RemoveAll(backup)))
		w.restartReadsNoTable(s)
	})
}

// A program need never read the block that has gone bad, and Pebble v2 ends the process that does.
func TestReadOnlyOpenKeepsPebbleFromABadBlock(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w, s := adoptedStore(t, d)
		w.close()
		tables, err := filepath.Glob(filepath.Join(w.dir, "*.sst"))
		check(t, err)
		data, err := os.ReadFile(tables[0])
		check(t, err)
		data[len(data)/2]++
		check(t, os.WriteFile(tables[0], data, 0o666))
		s.readOnly = true
		w = w.reopen(s)
		if err := w.waitErr(time.Minute); err == nil || !strings.Contains(err.Error(), "checksum") {
			t.Error(err)
		}
		if found, err := w.Has(tiny(1)[0].key); !found || err != nil {
			t.Errorf("%t, %v", found, err)
		}
	})
}

package binding

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

const tableKeys = 100

// A fakeFile is the file of a table that has tableKeys keys of its own.
type fakeFile struct {
	*bytes.Reader
	number   uint64
	property []byte
	err      error // of reading its keys
}

func (fakeFile) Close() error            { return nil }
func (fakeFile) Verify() error           { return nil }
func (fakeFile) Values() (uint64, error) { return tableKeys, nil }
func (f fakeFile) Property() []byte      { return f.property }

func (f fakeFile) Keys(_ Table, fn func(key []byte) error) error {
	err := f.err
	for i := 0; i < tableKeys && err == nil; i++ {
		err = fn(fmt.Appendf(nil, "%d/%d", f.number, i))
	}
	return err
}

// A bench is a binder with a folder in memory, and with a store whose files are all live tables.
type bench struct {
	*Binder
	t     *testing.T
	files map[uint64]fakeFile
}

func wholeKey(key []byte) int { return len(key) }

func newBench(t *testing.T) *bench {
	site, err := folder.NewSite(folder.Config{})
	testkit.Check(t, err)
	d, err := site.Lock(vfs.Write)
	testkit.Check(t, err)
	t.Cleanup(func() { d.Drop(folder.Lock) })
	if err := d.Load(); !folder.IsLost(err) {
		t.Fatalf("a new folder: %v", err)
	}
	b, intake := &bench{t: t, files: map[uint64]fakeFile{}}, &Intake{Claim: func() {}}
	intake.Start(d.Shelf())
	b.Binder = New(Store{Tables: b.list, Files: b, Split: wholeKey, Site: site}, d, intake, &Progress{})
	return b
}

func (b *bench) list() (tables []Table, _ error) {
	for number := range b.files {
		tables = append(tables, Table{Number: number, FileNumber: number})
	}
	return tables, nil
}

func (b *bench) Path(t Table) string { return strconv.FormatUint(t.Number, 10) }

func (b *bench) Stat(path string) (fs.FileInfo, error) {
	return fstest.MapFS{path: {Data: []byte(path)}}.Stat(path)
}

func (b *bench) Open(path string) (TableFile, error) {
	number, _ := strconv.ParseUint(path, 10, 64)
	if file, ok := b.files[number]; ok {
		return file, nil
	}
	return nil, fs.ErrNotExist
}

// plainFile is a table's file as a store without the filter writes it.
func plainFile(number uint64) fakeFile {
	return fakeFile{Reader: bytes.NewReader(strconv.AppendUint(nil, number, 10)), number: number}
}

func (b *bench) collectedFile(number uint64) fakeFile {
	file, c := plainFile(number), b.intake.NewCollector(wholeKey)
	testkit.Check(b.t, file.Keys(Table{}, func(key []byte) error { c.Add(key); return nil }))
	file.property = c.Finish()
	return file
}

// surveyAndCount returns how many rosters a survey leaves.
func (b *bench) surveyAndCount() (rosters int) {
	testkit.Check(b.t, b.Survey(context.Background()))
	for range b.folder.Rosters() {
		rosters++
	}
	return rosters
}

func (b *bench) bindAll() (entries uint64, complete bool) {
	refs, complete, err := b.Bind(context.Background(), func() error { return nil })
	testkit.Check(b.t, err)
	return roster.Total(refs), complete
}

func TestOnlyTablesWithoutARosterAreReadBack(t *testing.T) {
	b := newBench(t)
	b.files[1], b.files[2] = plainFile(1), b.collectedFile(2)
	if rosters := b.surveyAndCount(); rosters != 1 || !b.Behind() {
		t.Fatalf("%d rosters before binding", rosters)
	}
	if entries, complete := b.bindAll(); !complete || entries != 2*tableKeys || b.progress.Read.Load() != 1 || b.Behind() {
		t.Errorf("%d entries, after %d tables were read", entries, b.progress.Read.Load())
	}
	before := b.Changes()
	if rosters := b.surveyAndCount(); rosters != 2 || b.Changes() != before {
		t.Errorf("a survey of the same tables finds a change, and %d rosters", rosters)
	}
}

func TestRosterStaysWhileAnythingNeedsIt(t *testing.T) {
	b := newBench(t)
	b.intake.JobBegan(7)
	file := b.collectedFile(1)
	if b.surveyAndCount() != 1 {
		t.Fatal("the roster of a running job is pruned")
	}
	b.intake.JobEnded(7)
	if b.surveyAndCount() != 1 {
		t.Fatal("the roster is pruned before its table can be listed")
	}
	b.files[1] = file
	b.surveyAndCount()
	b.bindAll()
	delete(b.files, 1)
	if b.surveyAndCount() != 1 {
		t.Fatal("a pinned roster is pruned")
	}
	b.Unpin()
	b.Prune()
	if b.surveyAndCount() != 0 || b.progress.Read.Load() != 0 {
		t.Error("the roster outlives its table, or the table was read back")
	}
}

func TestOnlyATableThatStaysCanFail(t *testing.T) {
	for _, stays := range []bool{false, true} {
		b, file := newBench(t), plainFile(1)
		file.err = syscall.EIO
		b.files[1] = file
		b.surveyAndCount()
		if _, complete := b.bindAll(); complete {
			t.Fatal("a table that cannot be read is bound")
		}
		if !stays {
			delete(b.files, 1)
		}
		b.surveyAndCount()
		if err := b.Failure(); errors.Is(err, syscall.EIO) != stays {
			t.Errorf("the table stays: %t, and the failure is %v", stays, err)
		}
	}
}

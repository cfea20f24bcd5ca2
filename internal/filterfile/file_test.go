package filterfile_test

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var check = testkit.Check

func create(t *testing.T) (*simfs.FS, *filterfile.File) {
	fsys := simfs.New()
	check(t, bulk.Create(fsys, "f", layout.Config{Capacity: 100}, bulk.Options{}))
	f, err := filterfile.Open(fsys, "f", vfs.Write)
	check(t, err)
	return fsys, f
}

func TestPowerCutLeavesTheOldHeaderOrTheNew(t *testing.T) {
	fsys, f := create(t)
	rng := rand.New(rand.NewPCG(1, 1))
	for seq := uint64(1); seq <= 4; seq++ {
		survives := func(oldest uint64) {
			for range 20 {
				found, err := filterfile.Open(fsys.Snapshot().PowerCut(rng), "f", vfs.Read)
				if err != nil || found.Header.Seq < oldest || found.Header.Seq > seq {
					t.Fatalf("while header %d was committed: %+v, %v", seq, found, err)
				}
			}
		}
		fsys.Hook = func(simfs.Call) error { survives(seq - 1); return nil }
		h := f.Header
		h.Seq = seq
		check(t, f.CommitHeader(h))
		survives(seq)
	}
}

func TestEitherCopyOfTheHeaderWillDo(t *testing.T) {
	fsys, f := create(t)
	check(t, f.Close())
	sound := fsys.Get("f")
	for _, damaged := range [][]int{{0}, {1}, {0, 1}} {
		data := append([]byte{}, sound...)
		for _, i := range damaged {
			data[i*format.PageBytes+40]++
		}
		fsys.Put("f", data)
		switch got, err := filterfile.Open(fsys, "f", vfs.Read); {
		case len(damaged) == 2 && errors.Is(err, format.ErrCorrupt):
		case err != nil || len(damaged) == 2 || got.Header != f.Header || got.HeaderFaults[damaged[0]] == nil:
			t.Errorf("with copies %v damaged: %+v, %v", damaged, got, err)
		}
	}
}

func TestOnWindowsTheLogsLockCountsToo(t *testing.T) {
	fsys, f := create(t)
	_, err := fsys.Open("f.wal", vfs.Create)
	check(t, errors.Join(err, f.Close()))
	for _, fsys.Windows = range []bool{true, false} {
		if _, err := filterfile.Open(fsys, "f", vfs.Read); errors.Is(err, vfs.ErrLocked) != fsys.Windows {
			t.Errorf("on Windows %t: %v", fsys.Windows, err)
		}
	}
}

func TestFileThatLostItsNameIsNotSuperseded(t *testing.T) {
	fsys, f := create(t)
	next, err := vfs.CreateTemp(fsys, "f", nil)
	check(t, errors.Join(err, f.CheckName()))
	fsys.Put("f", []byte("someone else's"))
	if err := filterfile.Supersede(f, f, next); !errors.Is(err, filterfile.ErrDisplaced) || string(fsys.Get("f")) != "someone else's" {
		t.Error(err)
	}
	if _, err := filterfile.OpenToReplace(fsys, "f"); !errors.Is(err, format.ErrForeign) {
		t.Error(err)
	}
}

package folder

import (
	"bytes"
	"os"
	"reflect"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func someState() state {
	a, b := roster.Ref{ID: roster.ID{1, 2}, Count: 3}, roster.Ref{ID: roster.ID{4, 5}, Count: 6}
	return state{
		seed: 7, mirrorID: 8, seq: 9, logMark: 10, stamp: 11, covered: []roster.Ref{a, a}, leaving: []roster.Ref{a}, coming: []roster.Ref{b},
		bindings: map[uint64]Binding{12: {Ref: b, Shape: 13, PrefixLengths: 14, tableStamp: 15, rosterStamp: 16}},
	}
}

func TestStateComesBackOrIsRefused(t *testing.T) {
	want := someState()
	testkit.NoticesAnyFlip(t, "state", want.encode(), func(data []byte) bool {
		got, err := decodeState(data)
		return err == nil && reflect.DeepEqual(got, want)
	})
}

func FuzzState(f *testing.F) {
	seed := someState()
	f.Add(seed.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) >= frame.PrefixBytes {
			frame.Resum(data)
		}
		if s, err := decodeState(data); err == nil {
			if again, err := decodeState(s.encode()); err != nil || !reflect.DeepEqual(s, again) {
				t.Fatalf("%+v becomes %+v, %v", s, again, err)
			}
		}
	})
}

func TestBookmarkComesBackOrCountsAsEmpty(t *testing.T) {
	want := bookmark{1, 2, 3}
	testkit.NoticesAnyFlip(t, "bookmark", want.encode(), func(data []byte) bool { return decodeBookmark(data) != bookmark{} })
	if got := decodeBookmark(want.encode()); got != want {
		t.Errorf("%+v", got)
	}
}

func FuzzBookmark(f *testing.F) {
	f.Add(bookmark{1, 2, 3}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) >= bookmarkBytes {
			frame.Resum(data[:bookmarkBytes])
		}
		if b := decodeBookmark(data); b != (bookmark{}) && !bytes.HasPrefix(data, b.encode()) {
			t.Fatalf("%x is read as %+v", data, b)
		}
	})
}

// A bookmark has a later release skip changes, so that must mean the same by it.
func TestGoldenBookmarkFitsItsRound(t *testing.T) {
	const golden = "../../../testdata/store-v1"
	dir := t.TempDir()
	testkit.Check(t, os.CopyFS(dir, os.DirFS(golden+"/midround")))
	d, err := SiteOn(vfs.Default, dir).Lock(vfs.Read)
	testkit.Check(t, err)
	defer d.Drop(Lock)
	testkit.Check(t, d.LoadReadOnly())
	data, err := os.ReadFile(golden + "/midround.bookmark")
	testkit.Check(t, err)
	b := decodeBookmark(data)
	changes, err := d.Shelf().Diff(d.state.leaving, d.state.coming).UpTo(b.hash)
	if err != nil || b.round != d.state.roundID() || b.changes == 0 || b.changes != uint64(len(changes)) {
		t.Errorf("%+v, where the round is %d and has %d changes up to there: %v", b, d.state.roundID(), len(changes), err)
	}
}

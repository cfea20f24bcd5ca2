package bulk

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/reader"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMergeInLittleMemoryLosesNothing(t *testing.T) {
	fsys, config := simfs.New(), layout.Config{MaxCapacity: 1e6}
	h, err := layout.NewHeader(layout.Config{Capacity: 1, MaxCapacity: config.MaxCapacity})
	testkit.Check(t, err)
	var (
		paths []string
		want  []uint64
	)
	for i, n := range []int{90_000, 3, 30_000} {
		paths = append(paths, fmt.Sprint(i))
		b, err := NewBuilder(fsys, paths[i], config, Options{Memory: 1})
		testkit.Check(t, err)
		for j := range n {
			key := testkit.Key(j / 3) // so that copies lie across the end of what a source keeps
			want = append(want, layout.SpaceOf(h).Scale(layout.Hash(key, 0)))
			testkit.Check(t, b.Add(key))
		}
		testkit.Check(t, b.Finish())
	}
	testkit.Check(t, Merge(fsys, "merged", paths, Options{Memory: 1}))

	w, err := reader.Open(fsys, "merged")
	testkit.Check(t, err)
	var (
		got      []uint64
		contents segments.Contents
	)
	for i := range w.View().Len() {
		testkit.Check(t, errors.Join(w.View().Read(i, &contents), contents.Fault))
		got = append(got, contents.Fingerprints...)
	}
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("%d fingerprints, want %d", len(got), len(want))
	}
}

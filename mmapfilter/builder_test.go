package mmapfilter_test

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

func TestBuilderLeavesAllOrNothing(t *testing.T) {
	path := tempPath(t)
	b, err := mmapfilter.NewBuilder(path, mmapfilter.Config{})
	check(t, err)
	_, err = mmapfilter.NewBuilder(path, mmapfilter.Config{})
	wantErr(t, err, mmapfilter.ErrLocked)
	check(t, errors.Join(b.Add(nil), b.Abort(), b.Abort()))
	wantErr(t, b.Add(nil), mmapfilter.ErrClosed)
	wantErr(t, b.Finish(), mmapfilter.ErrClosed)
	wantFiles(t, path)

	b, err = mmapfilter.NewBuilder(path, mmapfilter.Config{Capacity: 10})
	check(t, err)
	for _, key := range testkit.Keys(0, 10_000) {
		check(t, b.Add(key))
	}
	wantErr(t, b.Finish(), mmapfilter.ErrFull, "10000 keys")
	wantFiles(t, path)

	b, err = mmapfilter.NewBuilder(path, mmapfilter.Config{})
	check(t, err)
	write(t, path, []byte("came first"))
	wantErr(t, b.Finish(), fs.ErrExist)
	if wantFiles(t, path, "f.gf"); string(read(t, path)) != "came first" {
		t.Error("a file was replaced")
	}
}

func TestBuilderMakesRoomForManyCopies(t *testing.T) {
	path := tempPath(t)
	build(t, path, mmapfilter.Config{}, func(buf []byte, i int) []byte { return random(buf, i%20_000) }, 20_000*50)
	f := open(t, path, readOnly)
	if mustHold(t, f, testkit.Keys(0, 20_000)); f.Count(testkit.Key(0)) != 50 {
		t.Errorf("%d copies", f.Count(testkit.Key(0)))
	}
}

func TestMergeRefusals(t *testing.T) {
	path := tempPath(t)
	build(t, path, small, random, 10)
	for _, c := range []mmapfilter.Config{{Capacity: 1e5, Seed: 1}, {Capacity: 1e6}, {Capacity: 1e5, FalsePositiveRate: 1e-5}} {
		other := tempPath(t)
		build(t, other, c, random, 10)
		wantErr(t, mmapfilter.Merge(path+"2", path, other), mmapfilter.ErrIncompatible)
	}
	wantErr(t, mmapfilter.Merge(path, path), fs.ErrExist)
	wantErr(t, mmapfilter.Merge(path+"2"), nil, "at least one")
	wantErr(t, mmapfilter.Merge(path+"2", path, path+"3"), fs.ErrNotExist)
	wantFiles(t, path, "f.gf")
}

func TestGrowthKeepsTheRateUpToTheReserve(t *testing.T) {
	const n = 200_000
	f := create(t, tempPath(t), mmapfilter.Config{Capacity: 100, MaxCapacity: n}, nil)
	addAll(t, f, testkit.Keys(0, n))
	if s, wrong := f.Stats(), countMaybes(f, random, n, 2*n); s.Capacity != n || s.BitsPerKey > 12 || s.ExpectedRate > 0.003 || wrong > 0.0031*n {
		t.Errorf("%d false positives, %+v", wrong, s)
	}
	check(t, f.Resize(4*n))
	if s := f.Stats(); s.RateAtCapacity < 3.9*s.ExpectedRate || s.RateAtCapacity < s.PromisedRate {
		t.Errorf("%+v", s)
	}
}

package mmapfilter_test

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

func TestExactlyOneAddIfAbsentWins(t *testing.T) {
	// The callers also meet at growth, and while they wait for the log.
	f := create(t, tempPath(t), sparse, &mmapfilter.Options{MaxWALBytes: 1})
	keys := testkit.Keys(0, testkit.Scale(2500, 5000, 100_000))
	wins := make([]atomic.Int32, len(keys))
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for i, key := range keys {
				if added, err := f.AddIfAbsent(key); err != nil || !f.MayContain(key) {
					t.Errorf("key %d: %v", i, err)
					return
				} else if added {
					wins[i].Add(1)
				}
			}
		})
	}
	callers.Wait()
	for i := range wins {
		if wins[i].Load() != 1 || f.Seq() != uint64(len(keys)) {
			t.Fatalf("key %d had %d winners, and Seq is %d", i, wins[i].Load(), f.Seq())
		}
	}
}

func TestNewChangesAreRefusedLikeTheOthers(t *testing.T) {
	path, keys := tempPath(t), testkit.Keys(0, 1000)
	build(t, path, mmapfilter.Config{}, random, len(keys))
	refused := func(f *mmapfilter.Filter, kind error) {
		t.Helper()
		added, addErr := f.AddIfAbsent(keys[0])
		done, deleteErr := f.DeleteBatch(keys, nil)
		if wantErr(t, addErr, kind); added || done > 0 || !errors.Is(deleteErr, kind) {
			t.Errorf("%t, %d, %v", added, done, deleteErr)
		}
	}
	f := open(t, path, readOnly)
	refused(f, mmapfilter.ErrReadOnly)
	wantErr(t, f.Clear(), mmapfilter.ErrReadOnly)
	check(t, f.Close())
	refused(f, mmapfilter.ErrClosed)
	wantErr(t, f.Clear(), mmapfilter.ErrClosed)

	flip(t, path, 9000)
	f = open(t, path, nil)
	refused(f, mmapfilter.ErrCorrupt)
	if c := f.Counters(); c.DamagedSegments != 1 || c.Fault == "" {
		t.Errorf("%+v", c)
	}
	check(t, f.Clear())
	if added, err := f.AddIfAbsent(keys[0]); !added || err != nil || f.Len() != 1 || f.Seq() != 1002 {
		t.Errorf("after Clear: %t, %v, %+v", added, err, f.Counters())
	}
}

func TestCountersAreStatsWithoutAScan(t *testing.T) {
	path := tempPath(t)
	f := create(t, path, small, nil)
	addAll(t, f, testkit.Keys(0, 1000))
	var counters, stats map[string]json.RawMessage
	for value, into := range map[any]*map[string]json.RawMessage{f.Counters(): &counters, f.Stats(): &stats} {
		text, err := json.Marshal(value)
		check(t, errors.Join(err, json.Unmarshal(text, into)))
	}
	delete(stats, "tombstones")
	delete(stats, "segment_fill")
	if !reflect.DeepEqual(counters, stats) || f.Counters().Len != 1000 {
		t.Errorf("%s\n%s", counters, stats)
	}
	check(t, f.Close())
	flip(t, path, 9000)
	if f = open(t, path, nil); f.Counters().DamagedSegments != 0 || f.Stats().DamagedSegments != 1 {
		t.Error("Counters has read a segment, or Stats has not")
	}
}

func TestOpenBytes(t *testing.T) {
	path, keys := tempPath(t), testkit.Keys(0, 50_000)
	for _, rate := range []float64{0.003, 0.01, 1e-6} {
		path = tempPath(t)
		build(t, path, mmapfilter.Config{FalsePositiveRate: rate}, random, len(keys))
		file := open(t, path, readOnly)
		for shift := range 3 {
			data := append(make([]byte, shift), read(t, path)...)[shift:]
			f, err := mmapfilter.OpenBytes(data)
			mustHold(t, closing(t, f, err), keys)
			wantErr(t, f.Add(nil), mmapfilter.ErrReadOnly)
			if f.Stats() != file.Stats() || !slices.Equal(data, read(t, path)) {
				t.Errorf("%+v", f.Stats())
			}
		}
	}
	data := read(t, path)
	if allocated := testing.AllocsPerRun(1, func() { _, _ = mmapfilter.OpenBytes(data) }); allocated > 40 {
		t.Errorf("%g allocations", allocated)
	}
	for _, bad := range [][]byte{nil, []byte("keys"), data[:len(data)-1], read(t, "../testdata/v1/pending.gf")} {
		_, err := mmapfilter.OpenBytes(bad)
		wantErr(t, err, mmapfilter.ErrCorrupt)
	}
}

func FuzzOpenBytes(f *testing.F) {
	f.Add(read(f, "../testdata/v1/clean-r13.gf"), true)
	path := tempPath(f)
	build(f, path, mmapfilter.Config{}, random, 100)
	f.Add(read(f, path), true)
	keys := testkit.Keys(0, 64)
	f.Fuzz(func(t *testing.T, data []byte, mend bool) {
		if data = slices.Clip(data); mend && len(data) >= 2*format.PageBytes {
			copy(data[format.PageBytes:], frame.Resum(data[:format.PageBytes]))
			if h, err := format.DecodeHeader(data); err == nil && h.SegmentOffset(1) <= int64(len(data)) {
				segment := data[h.SegmentOffset(0):h.SegmentOffset(1)]
				binary.LittleEndian.PutUint32(segment, frame.Checksum(h.FileID, 0, segment[4:]))
			}
		}
		g, err := mmapfilter.OpenBytes(data)
		if err != nil {
			return
		}
		out := make([]bool, len(keys))
		g.MayContainBatch(keys, out)
		for i, key := range keys {
			if out[i] != g.MayContain(key) || out[i] != (g.Count(key) > 0) {
				t.Fatal("the lookups disagree")
			}
		}
		g.Stats()
		check(t, g.Close())
	})
}

package recovery_test

import (
	"bytes"
	"errors"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
	"github.com/graveyard-filter/graveyard/recovery"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const name, logName = "f.gf", "f.gf.wal"

var keys = testkit.Keys(0, 3000)

func list(keys [][]byte) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for i := 0; i < len(keys) && yield(keys[i], nil); i++ {
		}
	}
}

// stages are one filter's files as it takes the keys.
type stages struct {
	format.Header
	early   []byte // closed with the first 2000
	pending []byte // open with all of them, the last 1000 only in its log
	log     []byte
	closed  []byte
}

func makeStages(t testing.TB, c mmapfilter.Config) (s stages) {
	fs := simfs.New()
	fs.Use(func() {
		f, err := mmapfilter.Create(name, c, nil)
		testkit.Check(t, err)
		_, err = f.AddBatch(keys[:2000])
		testkit.Check(t, errors.Join(err, f.Close()))
		s.early = fs.Get(name)

		f, err = mmapfilter.Open(name, &mmapfilter.Options{MaxWALBytes: 128 << 10})
		testkit.Check(t, err)
		_, err = f.AddBatch(keys[2000:])
		testkit.Check(t, errors.Join(err, f.Sync()))
		s.pending, s.log = fs.Get(name), fs.Get(logName)
		testkit.Check(t, f.Close())
		s.closed = fs.Get(name)
		s.Header, err = format.DecodeHeader(s.pending)
		testkit.Check(t, err)
	})
	return s
}

func (s stages) segment(file []byte, i uint64) []byte {
	return file[s.SegmentOffset(i):s.SegmentOffset(i+1)]
}

func changed(file []byte, change func([]byte)) []byte {
	file = slices.Clone(file)
	change(file)
	return file
}

// on runs a test on a simulated disk that holds a file, and a log unless it is nil.
func on(file, log []byte, test func(*simfs.FS)) {
	fs := simfs.New()
	fs.Put(name, file)
	fs.Put(logName, log)
	fs.Use(func() { test(fs) })
}

func kinds(r recovery.Report) (kinds []recovery.Kind) {
	for _, f := range r.Findings {
		kinds = append(kinds, f.Kind)
	}
	return kinds
}

// holdsAll verifies that the filter denies no key, and returns its stats.
func holdsAll(t *testing.T) mmapfilter.Stats {
	f, err := mmapfilter.Open(name, nil)
	testkit.Check(t, err)
	if i := slices.IndexFunc(keys, func(key []byte) bool { return !f.MayContain(key) }); i >= 0 {
		t.Errorf("false negative for key %d", i)
	}
	defer func() { testkit.Check(t, f.Close()) }()
	return f.Stats()
}

func TestFindingsAndTheirRepair(t *testing.T) {
	s := makeStages(t, mmapfilter.Config{Capacity: 100_000})
	type is = []recovery.Kind
	for what, c := range map[string]struct {
		file, log []byte
		found     is
		needsMore bool   // a plain repair refuses
		lost      uint64 // segments, after a repair without keys
	}{
		"sound":       {file: s.closed},
		"stale log":   {file: s.closed, log: s.log},
		"pending":     {file: s.pending, log: s.log, found: is{recovery.PendingLog}},
		"header copy": {file: changed(s.pending, func(b []byte) { b[5000]++ }), log: s.log, found: is{recovery.BadHeaderCopy, recovery.PendingLog}},
		"too long":    {file: append(slices.Clone(s.closed), 0), found: is{recovery.BadSize}},
		"too short":   {file: s.closed[:s.SegmentOffset(1)+9], found: is{recovery.BadSize, recovery.BadSegments}, lost: s.Segments - 1},
		"bit rot":     {file: changed(s.closed, func(b []byte) { s.segment(b, 1)[999]++ }), found: is{recovery.BadSegments}, lost: 1},
		"bad structure": {file: changed(s.closed, func(b []byte) {
			seal, _ := format.DecodeSeal(s.segment(b, 1), s.FileID, 1)
			s.segment(b, 1)[format.SealBytes] ^= 1
			seal.Put(s.segment(b, 1), s.FileID, 1)
		}), found: is{recovery.BadSegments}, lost: 1},
		"segment from the future": {file: changed(s.early, func(b []byte) { copy(s.segment(b, 0), s.segment(s.closed, 0)); clear(b[s.SegmentOffset(1):]) }),
			found: is{recovery.BadSegments, recovery.BadSegments}, lost: s.Segments},
		"lost write": {file: changed(s.closed, func(b []byte) { copy(s.segment(b, 1), s.segment(s.early, 1)) }),
			found: is{recovery.BadCount}, needsMore: true, lost: s.Segments},
		"no log":    {file: s.pending, found: is{recovery.BadLog}, needsMore: true, lost: s.Segments},
		"short log": {file: s.pending, log: s.log[:len(s.log)-1], found: is{recovery.BadLog}, needsMore: true, lost: s.Segments},
	} {
		t.Run(what, func(t *testing.T) {
			on(c.file, c.log, func(fs *simfs.FS) {
				report, err := recovery.Check(name, nil)
				if err != nil || !slices.Equal(kinds(report), c.found) {
					t.Fatalf("%+v, %v", report, err)
				}
				result, err := recovery.Repair(name, nil)
				if testkit.Check(t, err); c.needsMore {
					if result.Refusal == "" || !bytes.Equal(fs.Get(name), c.file) {
						t.Fatalf("no refusal: %+v", result)
					}
					result, err = recovery.Repair(name, &recovery.RepairOptions{Force: true})
				}
				if err != nil || result.Repaired == report.Sound() || result.Repaired && !bytes.Equal(fs.Get(result.Backup), c.file) {
					t.Fatalf("%+v, %v", result, err)
				}
				if stats := holdsAll(t); stats.LostSegments != c.lost || result.Lost != c.lost {
					t.Errorf("%+v", stats)
				}
			})
			on(c.file, c.log, func(*simfs.FS) {
				result, err := recovery.Repair(name, &recovery.RepairOptions{Keys: list(keys)})
				after, checkErr := recovery.Check(name, nil)
				if testkit.Check(t, errors.Join(err, checkErr)); result.Rebuilt != c.lost || len(after.Findings) > 0 || holdsAll(t).Len != 3000 {
					t.Errorf("%+v, and then %+v", result, after)
				}
			})
		})
	}
}

func TestRepairThatCannotFinishChangesNothing(t *testing.T) {
	s := makeStages(t, mmapfilter.Config{Capacity: 100_000})
	file, stop := changed(s.closed, func(b []byte) { s.segment(b, 1)[999]++ }), errors.New("stop")
	for what, o := range map[string]recovery.RepairOptions{
		"a key short":  {Keys: list(keys[1:])},
		"another list": {Keys: list(testkit.Keys(5000, 8000))},
		"no keys":      {Keys: list(nil)},
		"read error":   {Keys: func(yield func([]byte, error) bool) { yield(nil, stop) }},
		"cancelled":    {Progress: func(_, _ int64) error { return stop }},
	} {
		on(file, nil, func(fs *simfs.FS) {
			result, err := recovery.Repair(name, &o)
			if errors.Is(err, stop) == (result.Refusal != "") || !bytes.Equal(fs.Get(name), file) || len(fs.Names()) > 1 || fs.Leaks() > 0 {
				t.Errorf("%s: %+v, %v, with files %v", what, result, err, fs.Names())
			}
		})
	}
}

func TestReplay(t *testing.T) {
	s := makeStages(t, mmapfilter.Config{Capacity: 100_000})
	on(s.pending, s.log, func(fs *simfs.FS) {
		for _, want := range []uint64{1000, 0} {
			if n, err := recovery.Replay(name); n != want || err != nil || len(fs.Names()) != 1 {
				t.Errorf("%d operations, %v, with files %v", n, err, fs.Names())
			}
		}
		holdsAll(t)
	})
}

func TestRepairAfterALostLogKeepsWhatAShortListLacks(t *testing.T) {
	s := makeStages(t, mmapfilter.Config{Capacity: 100_000})
	on(s.pending, nil, func(*simfs.FS) {
		if result, err := recovery.Repair(name, &recovery.RepairOptions{Keys: list(keys[700:2000])}); err != nil || result.Unlisted != 700 {
			t.Errorf("%+v, %v", result, err)
		}
		if report, err := recovery.Check(name, nil); err != nil || report.Len != 2000 {
			t.Errorf("%+v, %v", report, err)
		}
	})
	for _, o := range []recovery.RepairOptions{{Keys: list(keys[700:2000]), Force: true}, {Keys: list(keys[700:])}} {
		on(s.pending, nil, func(*simfs.FS) {
			if result, err := recovery.Repair(name, &o); err != nil || !result.Repaired || result.Unlisted != 0 {
				t.Errorf("it is not exact: %+v, %v", result, err)
			}
		})
	}
	on(s.pending, nil, func(*simfs.FS) {
		_, err := recovery.Repair(name, &recovery.RepairOptions{Force: true})
		testkit.Check(t, err)
		if result, err := recovery.Repair(name, &recovery.RepairOptions{Keys: list(nil)}); err != nil || result.Refusal == "" {
			t.Errorf("an empty list: %+v, %v", result, err)
		}
		holdsAll(t)
	})
}

// Such a segment has a sound structure, and only its geometry gives it away.
func TestCheckFindsARemainderThatNoKeyHas(t *testing.T) {
	s := makeStages(t, mmapfilter.Config{Capacity: 100_000, MaxCapacity: 150_000})
	for i := range s.Segments {
		on(changed(s.closed, func(b []byte) {
			segment := s.segment(b, i)
			seal, err := format.DecodeSeal(segment, s.FileID, i)
			testkit.Check(t, err)
			lines := grid.New(segment[format.SealBytes:], int(s.Width))
			entries := lines.AppendEntries(nil)
			last := &entries[len(entries)-1]
			*last = grid.NewEntry(last.Bucket(), uint32(s.Radix)+1)
			lines.Fill(entries)
			seal.Put(segment, s.FileID, i)
		}), nil, func(*simfs.FS) {
			report, err := recovery.Check(name, nil)
			if err != nil || len(report.Findings) != 1 || !strings.Contains(report.Findings[0].What, "impossible remainder") {
				t.Errorf("segment %d: %+v, %v", i, report, err)
			}
		})
	}
}

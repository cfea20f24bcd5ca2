package storefilter

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
)

func folderBytes(fsys *simfs.FS) (bytes int64) {
	for _, name := range fsys.Names() {
		stamp, _ := fsys.Stamp(name)
		bytes += stamp.Size
	}
	return bytes
}

// largeStore has enough keys for a mirror that is written in two pieces, at its rate.
func largeStore() *fakeStore {
	s := &fakeStore{tables: map[uint64]fakeTable{}, rate: 1e-9}
	for i := range uint64(4) {
		s.tables[i+1], s.last = fakeTable{span: span{int(i) * 100_000, int(i+1) * 100_000}}, i+1
	}
	return s
}

// shortRun opens a store, and closes it as soon as a round has made a call that matches.
func (s *fakeStore) shortRun(t *testing.T, fsys *simfs.FS, ends func(simfs.Call) bool) (_ *fakeStore, done bool) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	s = s.restart(t, fsys)
	fsys.Hook = func(c simfs.Call) error {
		if ends(c) {
			cancel()
		}
		return nil
	}
	err := s.r.round(ctx, false)
	if err != nil && !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	check(t, s.deniesNoSample())
	done = s.Stats().InUse
	s.detach()
	fsys.Hook = nil
	return s, done
}

// deniesNoSample is deniesNoKey for a sample of the keys.
func (s *fakeStore) deniesNoSample() error {
	for _, table := range s.tables {
		for i := table.lo; i < table.hi; i += 97 {
			if s.Lookup(key(i)) == No {
				return errors.New("a key is denied")
			}
		}
	}
	return nil
}

// Each run has time for only one piece of a build, or for a part of a round.
func TestWorkThatIsCutShortAddsUp(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	fsys, s, done := simfs.New(), largeStore(), false
	fsys.Put(testDir+"/graveyard.bookmark", frame.Encode(40, "GRAVEBMK", 1, 1, 2, 3)) // of a round whose mirror was dropped
	for run := 0; !done; run++ {
		if run == 30 {
			t.Fatalf("it is not in use after %d runs, and has %v", run, fsys.Names())
		}
		logWrites := 0
		s, done = s.shortRun(t, fsys, func(c simfs.Call) bool {
			if c.Op == "write" && kindOf(c.Path) == ".wal" {
				logWrites++
			}
			return logWrites > 10 || c.Op == "write" && strings.HasSuffix(c.Path, ".gf.graveyard-tmp")
		})
	}
	s = s.restart(t, fsys)
	defer s.detach()
	check(t, s.recovers())
	if stats := s.Stats(); stats.Rebuilds+stats.TablesRead > 0 || slices.Contains(fsys.Names(), testDir+"/graveyard.bookmark") {
		t.Errorf("%+v, %v", stats, fsys.Names())
	}
}

// Without the bookmark, a round would read all that earlier runs have applied, and soon have no time for more.
func TestResumedRoundDoesNotReadAgainWhatItHasApplied(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	fsys, s := simfs.New(), largeStore()
	s.rate = 0
	s, _ = s.shortRun(t, fsys, func(simfs.Call) bool { return false })
	for number, table := range s.tables {
		s.tables[number+10] = fakeTable{span: span{table.lo + 1e6, table.hi + 1e6}}
		delete(s.tables, number)
	}
	for run, done := 0, false; !done; run++ {
		if run == 20 {
			t.Fatalf("it is not in use after %d runs", run)
		}
		opens, mirrorIsOpen := 0, false
		s, done = s.shortRun(t, fsys, func(c simfs.Call) bool {
			mirrorIsOpen = mirrorIsOpen || strings.HasSuffix(c.Path, ".wal")
			if mirrorIsOpen && c.Op == "open" && kindOf(c.Path) == ".roster" {
				opens++
			}
			return opens > 2*8 // the 8 rosters are read in four slices, and this is the third
		})
	}
	s = s.restart(t, fsys)
	defer s.detach()
	check(t, s.recovers())
}

func TestSurveysKeepTheFolderSmallWithoutARound(t *testing.T) {
	s, fsys := adopted(t)
	for i := range 20 {
		s.JobBegan(i)
		s.compactTo(span{0, 300}, span{300, 600})
		s.JobEnded(i)
		s.r.surveyBetweenRounds(context.Background())
		if names := rosterNames(fsys); len(names) != 4 { // two that are covered, and two that are live
			t.Fatalf("the rosters are %v", names)
		}
	}
	check(t, s.recovers())
	if stats := s.Stats(); stats.TablesRead != 2 || stats.Rebuilds != 1 {
		t.Errorf("%+v", stats)
	}
}

func TestFolderFollowsAStoreThatShrinks(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	fsys := simfs.New()
	s := (&fakeStore{}).restart(t, fsys)
	defer s.detach()
	check(t, s.step())
	s.replace(nil, span{0, 1_500_000})
	check(t, s.step())
	s.compactTo(span{0, 1000})
	s.r.surveyBetweenRounds(context.Background())
	if bytes := folderBytes(fsys); bytes > 1<<20 || !s.r.events.Urgent {
		t.Errorf("the folder takes %d bytes, and the events are %+v", bytes, s.r.events)
	}
	check(t, s.recovers())
	if fault := s.Stats().LastFault; fault != "" {
		t.Error(fault)
	}
}

// Each run is killed before it can survey.
func TestCollectorsWaitInAClutteredFolder(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	s, fsys := adopted(t)
	for range 8 {
		fsys = fsys.Snapshot().Kill()
		s = s.restart(t, fsys)
		check(t, s.r.attach(false))
		s.compactTo(span{0, 300_000})
	}
	if bytes := folderBytes(fsys); bytes > 12<<20 {
		t.Errorf("the folder takes %d bytes", bytes)
	}
	check(t, s.recovers())
	s.detach()
}

// The clock is synctest's. Each sync takes so long that the bindings are saved many times along the way.
func TestNoTableOfALongLoadIsReadBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, fsys := adopted(t)
		for i := range 400 {
			s.replace(nil, span{1000 + i, 1001 + i})
		}
		fsys.Hook = func(c simfs.Call) error {
			if c.Op == "sync" && kindOf(c.Path) == ".roster" {
				time.Sleep(time.Second)
			}
			return nil
		}
		check(t, s.step())
		if stats := s.Stats(); stats.TablesRead != 2 {
			t.Errorf("%+v", stats)
		}
	})
}

func TestRoundWithNoChangeCostsLittleMoreThanItsListing(t *testing.T) {
	s, fsys := adopted(t)
	for i := range 1000 {
		s.replace(nil, span{1000 + i, 1001 + i})
	}
	check(t, s.step())
	s.write(span{0, 1})
	allocated := func(fn func()) uint64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		fn()
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	calls := 0
	fsys.Hook = func(simfs.Call) error { calls++; return nil }
	s.queueLooks = 0
	listing, round := allocated(func() { _, _ = s.Tables() }), allocated(func() { check(t, s.step()) })
	if round > listing*5/4 || calls > 2 || s.queueLooks > 0 {
		t.Errorf("a listing takes %d bytes, and a round %d, with %d calls and %d looks at the queue", listing, round, calls, s.queueLooks)
	}
}

func TestTableThatCannotBeOpenedLetsNoRostersPileUp(t *testing.T) {
	s, fsys := adopted(t)
	s.last++
	s.tables[s.last] = fakeTable{span: span{600, 700}, unreadable: true}
	for i := range 10 {
		s.replace([]uint64{s.last * uint64(min(i, 1))}, span{1000, 1100 + i})
		if s.step() == nil {
			t.Fatal("the table was read")
		}
	}
	if names := rosterNames(fsys); len(names) > 3 {
		t.Errorf("the rosters are %v", names)
	}
}

// Pebble tells of a compaction's end before a listing shows it.
func TestSurveySparesTheRostersOfAJobThatHasJustEnded(t *testing.T) {
	s, _ := adopted(t)
	s.JobBegan(7)
	s.replace(nil, span{600, 700})
	unlisted := s.tables[s.last]
	delete(s.tables, s.last)
	s.JobEnded(7)
	s.r.surveyBetweenRounds(context.Background())
	s.tables[s.last] = unlisted
	check(t, s.step())
	if s.Stats().TablesRead != 2 {
		t.Errorf("%+v", s.Stats())
	}
}

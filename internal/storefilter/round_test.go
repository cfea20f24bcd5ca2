package storefilter

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
)

func adopted(t *testing.T) (*fakeStore, *simfs.FS) {
	fsys := simfs.New()
	s := unadopted().restart(t, fsys)
	check(t, s.recovers())
	t.Cleanup(s.detach)
	return s, fsys
}

func rosterNames(fsys *simfs.FS) []string {
	return slices.DeleteFunc(fsys.Names(), func(name string) bool { return kindOf(name) != ".roster" })
}

func TestCompactionThatDropsNothingCostsNothing(t *testing.T) {
	s, fsys := adopted(t)
	s.compactTo(span{0, 600})
	check(t, s.recovers())
	before := s.r.folder.Header().Seq
	s.compactTo(span{0, 100}, span{100, 600}) // these come and go between two rounds
	s.compactTo(span{0, 300}, span{300, 600})
	opened := 0
	s.opening = func() { opened++ }
	check(t, s.recovers())
	if s.r.folder.Header().Seq != before || opened != 2 || s.Stats().TablesRead != 2 || len(rosterNames(fsys)) != 2 {
		t.Errorf("%d changes, %d tables opened, %+v, %v", s.r.folder.Header().Seq-before, opened, s.Stats(), fsys.Names())
	}
}

func TestListingPinsNothing(t *testing.T) {
	s, _ := adopted(t)
	s.write(span{600, 700})
	s.flushMemtable()
	s.compactTo(span{0, 700})
	races := 3
	s.opening = func() {
		if check(t, s.deniesNoKey()); races > 0 {
			races--
			s.compactTo(span{0, 700})
		}
	}
	check(t, s.step())
	check(t, s.deniesNoKey())
	if stats := s.Stats(); races > 0 || !stats.InUse || stats.LastFault != "" || stats.Entries != 700 {
		t.Errorf("%+v", stats)
	}
}

func TestSurveySparesTheRostersOfARunningJob(t *testing.T) {
	s, _ := adopted(t)
	s.JobBegan(7)
	s.replace(nil, span{600, 700})
	unlisted := s.tables[s.last]
	delete(s.tables, s.last)
	check(t, s.step())
	s.tables[s.last] = unlisted
	s.JobEnded(7)
	if check(t, s.step()); s.Stats().TablesRead != 2 {
		t.Errorf("%+v", s.Stats())
	}
}

func TestRosterRotsWhileInUse(t *testing.T) {
	s, fsys := adopted(t)
	for _, name := range rosterNames(fsys) {
		data := fsys.Get(name)
		data[100]++
		fsys.Put(name, data)
	}
	s.replace([]uint64{1})
	if check(t, s.recovers()); !strings.Contains(s.Stats().LastFault, "checksum mismatch") {
		t.Errorf("%+v", s.Stats())
	}
}

func TestFolderIsRemovedWhileInUse(t *testing.T) {
	s, fsys := adopted(t)
	for _, name := range fsys.Names() {
		fsys.Put(name, nil)
	}
	s.write(span{600, 700})
	s.flushMemtable()
	check(t, s.recovers())
	if s.detach(); len(fsys.Names()) != 6 {
		t.Errorf("the files are %v", fsys.Names())
	}
}

func TestFolderServesOneStoreAndKeepsOtherFiles(t *testing.T) {
	s, fsys := adopted(t)
	theirs := []string{"notes.roster", "graveyard-mine.gf", "0123456789abcdef.gf", "state", "x.graveyard-tmp"}
	for _, name := range theirs {
		fsys.Put(testDir+"/"+name, []byte("mine"))
	}
	second := unadopted().restart(t, fsys)
	second.compactTo(span{9000, 9100})
	if err := second.step(); err == nil || !strings.Contains(second.Stats().Reason, "in use by another") {
		t.Errorf("%v, %+v", err, second.Stats())
	}
	s.detach()
	check(t, second.recovers())
	second.detach()
	for _, name := range theirs {
		if string(fsys.Get(testDir+"/"+name)) != "mine" {
			t.Errorf("%s is gone", name)
		}
	}
}

func TestStateOfALaterReleaseIsLeftAlone(t *testing.T) {
	fsys, later := simfs.New(), frame.Encode(64, "GRAVESTA", 2)
	fsys.Put(statePath, later)
	s := unadopted().restart(t, fsys)
	_, fsckErr := folder.Inspect(fsys, testDir, true, nil)
	if err := s.step(); !errors.Is(err, format.ErrVersion) || !errors.Is(fsckErr, format.ErrVersion) || !slices.Equal(fsys.Get(statePath), later) {
		t.Errorf("%v, %v", err, fsckErr)
	}
}

func TestPrefixInManyTablesSticksAndIsNeverDenied(t *testing.T) {
	s, _ := adopted(t)
	for range 70 {
		s.replace(nil, span{1000, 1001})
	}
	check(t, s.step())
	s.compactTo(span{1000, 1001})
	check(t, errors.Join(s.step(), s.deniesNoKey(), s.r.folder.Compare(noProgress)))
}

func TestAdoptionGoesOnAfterClose(t *testing.T) {
	fsys, store := simfs.New(), unadopted()
	for number := range uint64(8) {
		store.tables[3+number], store.last = fakeTable{span: span{0, 10 + int(number)}}, 3+number
	}
	s := store.restart(t, fsys)
	ctx, cancel := context.WithCancel(context.Background())
	s.opening = func() {
		if s.Stats().TablesDone == 6 {
			cancel()
		}
	}
	if err := s.r.round(ctx, false); err == nil || s.Stats().InUse || s.Stats().Tables != 10 {
		t.Fatalf("%v, %+v", err, s.Stats())
	}
	s.detach()
	s = s.restart(t, fsys)
	defer s.detach()
	if check(t, s.recovers()); s.Stats().TablesRead != 4 {
		t.Errorf("%+v", s.Stats())
	}
}

func TestSizeFollowsTheStore(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	s, _ := adopted(t)
	for _, n := range []int{1_400_000, 1_360_000, 1_300_000, 1_100_000, 1_050_000, 1_300_000} {
		s.compactTo(span{0, n})
		check(t, s.step())
		maybes := 0
		for i := range 200_000 {
			if s.Lookup(key(-1-i)) != No {
				maybes++
			}
		}
		if stats := s.Stats(); 8*stats.FilterBytes > 18*stats.Entries || 10*stats.RosterBytes > 85*stats.Entries || maybes > 600 {
			t.Errorf("%d maybes in 200000, %+v", maybes, stats)
		}
	}
}

// While the reconciler is stuck, writes go on in bounded memory. It needs no flush to catch up.
func TestWritesOutrunTheReconciler(t *testing.T) {
	s, _ := adopted(t)
	for i := range 100 {
		w := s.recent.Begin(1 << 20)
		w.Add(uint64(i) * 0x9e3779b97f4a7c15)
		w.End()
		s.flushMemtable()
		s.recent.Ticket() // as in a round that fails
	}
	s.write(span{600, 700})
	if stats := s.Stats(); stats.InUse || stats.Generations > recent.MaxGenerations || stats.RecentBytes > 33<<20 {
		t.Errorf("%+v", stats)
	}
	if check(t, s.recovers()); s.flushes > 0 || s.Stats().Generations != 1 {
		t.Errorf("%d flushes, %+v", s.flushes, s.Stats())
	}
}

func TestSlowCommitStallsNoOneAndKeepsItsGeneration(t *testing.T) {
	s, _ := adopted(t)
	slow := s.recent.Begin(1)
	slow.Add(s.recentHash(key(5000)))
	for i := range 3 {
		s.write(span{600 + i, 601 + i})
		s.flushMemtable()
		if check(t, s.recovers()); s.Lookup(key(5000)) != Maybe {
			t.Fatal("the slow commit's key is denied")
		}
	}
	s.memtable = []span{{5000, 5001}}
	slow.End()
	if check(t, s.recovers()); s.Lookup(key(5000)) != Maybe {
		t.Fatal("its key is denied before it is flushed")
	}
	s.flushMemtable()
	if check(t, s.recovers()); s.Stats().Generations != 0 {
		t.Errorf("%+v", s.Stats())
	}
}

func TestVerifyFindsAWriteThatWentAround(t *testing.T) {
	s, _ := adopted(t)
	check(t, s.Verify(context.Background()))
	s.memtable = []span{{600, 700}}
	if err := s.Verify(context.Background()); err == nil || s.Stats().InUse {
		t.Errorf("%v, %+v", err, s.Stats())
	}
	if check(t, errors.Join(s.step(), s.deniesNoKey())); s.Stats().InUse {
		t.Error("it is in use while the keys are in the memtable")
	}
	s.flushMemtable()
	check(t, s.recovers())
}

func TestPanicOfTheStoreIsNotRecovered(t *testing.T) {
	s, _ := adopted(t)
	s.listing = func() { panic("of the store") }
	defer func() {
		if p := recover(); p != "of the store" {
			t.Errorf("the panic was %v, and the stats are %+v", p, s.Stats())
		}
	}()
	_, _ = s.r.interruptibleRound(context.Background())
}

func TestPanicOfAReaderIsAFault(t *testing.T) {
	s := unadopted().unstarted(t, simfs.New())
	s.opening = func() {
		s.opening = nil
		panic("bad block")
	}
	s.Start(s)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := s.Wait(ctx); err != nil || !strings.Contains(s.Stats().LastFault, "bad block") {
		t.Errorf("%v, %+v", err, s.Stats())
	}
	check(t, s.Close(func() error { return nil }))
	if err := s.Wait(ctx); !errors.Is(err, ErrClosed) || s.Lookup(key(-1)) != Aside {
		t.Error(err)
	}
}

func TestDenialIsRememberedAcrossClose(t *testing.T) {
	s, fsys := adopted(t)
	table := s.tables[1] // as if its collector had missed keys
	table.lo = -100
	s.replace([]uint64{1}, span{0, 400})
	check(t, s.step())
	table.property = s.tables[s.last].property
	s.tables[s.last] = table
	if s.Verify(context.Background()) == nil {
		t.Fatal("no key is denied")
	}
	s.detach()
	s = s.restart(t, fsys)
	defer s.detach()
	check(t, s.recovers())
}

func TestCloseDoesNotVouchForARejectedMirror(t *testing.T) {
	s, fsys := adopted(t)
	s.detach()
	diverge := func(keys span) (*fakeStore, *simfs.FS) {
		disk := fsys.Snapshot().Kill()
		twin := s.restart(t, disk)
		twin.replace(nil, keys)
		check(t, twin.step())
		twin.detach()
		return twin, disk
	}
	ours, disk := diverge(span{600, 700})
	_, other := diverge(span{5000, 5100})
	for _, name := range disk.Names() {
		if kindOf(name) == ".gf" {
			disk.Put(name, other.Get(name))
		}
	}
	closing, cancel := context.WithCancel(context.Background())
	cancel()
	ours = ours.restart(t, disk)
	_ = ours.r.round(closing, false)
	ours.detach()
	ours = ours.restart(t, disk)
	defer ours.detach()
	check(t, ours.recovers())
}

// A copy of a live folder can pair a state in mid-round with a mirror from later rounds.
func TestReadOnlyOpenRefusesAMirrorThatRanAhead(t *testing.T) {
	s, fsys := adopted(t)
	s.replace(nil, span{600, 700})
	then := s.copy()
	var state []byte
	for _, m := range record(fsys, s, func() { check(t, s.step()) }) {
		if disk := m.disk.Kill(); isMidRound(disk) {
			state = disk.Get(statePath)
		}
	}
	s.replace([]uint64{1})
	check(t, s.step())
	disk := fsys.Snapshot().Kill()
	disk.Put(statePath, state)
	reader := then.restart(t, disk)
	defer reader.detach()
	if reader.opts.ReadOnly = true; reader.r.readOnlyRound(context.Background()) == nil {
		t.Error("it is in use")
	}
}

func TestCloseLeavesALongSweepToTheNextOpen(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	const n = 1_200_000
	fsys := simfs.New()
	s := (&fakeStore{tables: map[uint64]fakeTable{1: {span: span{0, n}}}, last: 1, memory: 1 << 20}).restart(t, fsys)
	grow := func(s *fakeStore, keys span) {
		check(t, s.step())
		s.replace(nil, keys)
		check(t, s.step())
		written := s.site.Written()
		if s.detach(); s.site.Written()-written > 64<<10 {
			t.Fatalf("Close wrote %d bytes", s.site.Written()-written)
		}
	}
	grow(s, span{n, n + 2000})
	if in, err := folder.Inspect(fsys, testDir, false, nil); err != nil || in.Mirror != nil || in.Unfinished {
		t.Fatalf("gffsck finds %+v, %v", in, err)
	}

	// Two copies go on with that log, and come to the same Seq by other changes.
	disks := [2]*simfs.FS{fsys.Snapshot().Kill(), fsys.Snapshot().Kill()}
	ours, twin := s.restart(t, disks[0]), s.restart(t, disks[1])
	grow(ours, span{n + 2000, n + 3000})
	grow(twin, span{2 * n, 2*n + 1000})
	if stats := ours.Stats(); stats.Rebuilds+stats.TablesRead > 0 || ours.site.Written() > stats.FilterBytes/10 {
		t.Errorf("%d bytes were written, %+v", ours.site.Written(), stats)
	}
	for _, name := range disks[0].Names() {
		if kindOf(name) == ".wal" {
			disks[0].Put(name, disks[1].Get(name))
		}
	}
	ours = ours.restart(t, disks[0])
	defer ours.detach()
	check(t, errors.Join(ours.step(), ours.deniesNoKey()))
}

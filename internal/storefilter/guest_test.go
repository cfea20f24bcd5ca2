package storefilter

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/pace"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
)

const reserve = 64 << 20

// Whenever the room runs out, no write takes from the reserve, and no roster stays without a mirror.
func TestRoomRunsOutAtEachStep(t *testing.T) {
	for n, reached := 0, true; reached; n += 3 {
		fsys, calls, short := simfs.New(), 0, false
		fsys.Size = 2 * reserve
		s := unadopted().restart(t, fsys)
		used := func() uint64 { v, _ := fsys.Volume(""); return v.Size - v.Free }
		fsys.Hook = func(c simfs.Call) error {
			if calls++; calls == n+1 && c.Op != "write" { // whose room is already granted
				fsys.Size, short = used()+reserve, true
			}
			return nil
		}
		s.life(func(err error) {
			if check(t, s.deniesNoKey()); short && used()+reserve > fsys.Size+1024 { // the state may grow
				t.Fatalf("call %d: %d bytes of the reserve are gone", n, used()+reserve-fsys.Size)
			}
			if err == nil {
				return
			}
			if !errors.Is(err, folder.ErrNoRoom) || !s.r.folder.HasMirror() && len(rosterNames(fsys)) > 0 {
				t.Fatalf("call %d: %v, and the files are %v", n, err, fsys.Names())
			}
			fsys.Size, short = 2*reserve, false
			if err := s.recovers(); err != nil {
				t.Fatalf("call %d: %v", n, err)
			}
		})
		reached = calls > n
	}
}

func TestFaultOfTheSystemCostsNoMirror(t *testing.T) {
	for _, errno := range []syscall.Errno{syscall.EMFILE, syscall.ENOMEM} {
		s, fsys := adopted(t)
		s.compactTo(span{300, 900})
		fsys.Hook = func(c simfs.Call) error {
			if c.Op == "write" && strings.HasSuffix(c.Path, ".wal") || c.Op == "map" {
				return errno
			}
			return nil
		}
		for range 3 {
			if err := s.step(); !errors.Is(err, errno) {
				t.Fatal(err)
			}
		}
		fsys.Hook = nil
		if check(t, s.recovers()); s.Stats().Rebuilds != 1 {
			t.Errorf("after %v: %+v", errno, s.Stats())
		}
	}
}

func TestMirrorThatIsLostAgainAndAgainIsNotBuiltAtOnce(t *testing.T) {
	s, _ := adopted(t)
	for range 6 {
		s.r.giveUp(damagedMirror{errors.New("rot")})
		_ = s.r.round(context.Background(), false)
	}
	if stats := s.Stats(); stats.Rebuilds != 3 || stats.InUse {
		t.Errorf("%+v", stats)
	}
	check(t, s.recovers()) // for someone who waits
}

func TestInterruptedRoundIsFinishedByTheNext(t *testing.T) {
	s, fsys := adopted(t)
	s.compactTo(span{300, 9000})
	fsys.Hook = func(simfs.Call) error {
		if s.r.folder.MidRound() {
			(*s.signals.cancel.Load())()
		}
		return nil
	}
	if outcome, err := s.r.interruptibleRound(context.Background()); outcome != pace.Interrupted || !s.Stats().InUse {
		t.Fatalf("%v, %+v", err, s.Stats())
	}
	fsys.Hook = nil
	s.compactTo(span{5000, 10_000})
	if check(t, errors.Join(s.step(), s.recovers())); s.Stats().Rebuilds != 1 {
		t.Errorf("%+v", s.Stats())
	}
}

func TestCollectorsKeepToTheAllowance(t *testing.T) {
	const chunkHashes, chunkBytes, finisherBytes = 1 << 16, 512 << 10, 2 << 20 // as in package binding
	defer func(old func() *roster.Allowance) { roster.Sorting = old }(roster.Sorting)
	small := roster.NewAllowance(2 * (finisherBytes + 3*chunkBytes))
	roster.Sorting = func() *roster.Allowance { return small }
	s, _ := adopted(t)

	s.compactTo(span{0, 3 * chunkHashes})
	if check(t, errors.Join(s.step(), s.recovers())); s.Stats().TablesRead != 2 {
		t.Errorf("a table that fits was read back: %+v", s.Stats())
	}
	s.compactTo(span{0, 3*chunkHashes + 1})
	if check(t, errors.Join(s.step(), s.recovers())); s.Stats().TablesRead != 3 {
		t.Errorf("a table that does not fit was not read back: %+v", s.Stats())
	}

	s.NewCollector().Add(key(0)) // and the store drops it
	for deadline := time.Now().Add(time.Minute); !small.Collectors.TryAcquire(small.Half); runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("the memory of a dropped collector does not come back")
		}
	}
}

func TestOnlyASoundFlushCounts(t *testing.T) {
	for name, c := range map[string]struct {
		ingest  bool
		failed  bool
		flushed bool
	}{
		"memtables":          {flushed: true},
		"a failure":          {failed: true},
		"an ingest's tables": {ingest: true},
	} {
		s, _ := adopted(t)
		s.write(span{600, 700})
		s.recent.Date(func() int { return 2 })
		s.FlushEnded(Flush{Input: 2, Ingest: c.ingest, Failed: c.failed})
		if flushed := len(s.recent.Ticket()) > 0; flushed != c.flushed {
			t.Errorf("a flush of %s: %t", name, flushed)
		}
	}
}

// Two ingests run side by side, and the one that is queued first is the last to say so.
func TestQueuedIngestEndsWithItsOwnFlush(t *testing.T) {
	s, _ := adopted(t)
	blind := func() bool { check(t, s.step()); return !s.Stats().InUse }
	first, second := s.Ingest(context.Background(), nil, true), s.Ingest(context.Background(), nil, true)
	s.IngestQueued([]uint64{21, 22})
	second.End()
	s.FlushEnded(Flush{Ingest: true, Output: []uint64{20}})
	s.FlushEnded(Flush{Ingest: true}) // an excise
	s.IngestQueued([]uint64{20})
	if first.End(); !blind() {
		t.Fatal("it is in use while an ingest is queued")
	}
	if s.FlushEnded(Flush{Ingest: true, Output: []uint64{21, 22}}); blind() {
		t.Errorf("%+v", s.Stats())
	}
}

func TestDenialStaysUrgent(t *testing.T) {
	var s shared
	s.signals.init()
	for _, doubted := range []bool{false, true} {
		s.status.doubted.Store(doubted)
		s.signals.urgent.send()
		s.dropUrgent()
		if (len(s.signals.urgent) > 0) != doubted {
			t.Errorf("doubted is %t, and %d rounds are urgent", doubted, len(s.signals.urgent))
		}
	}
}

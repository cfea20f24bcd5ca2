package storefilter

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

type moment struct {
	disk   *simfs.Snapshot
	store  *fakeStore
	before simfs.Call
}

// record returns each moment of some work at which a crash could differ.
func record(fsys *simfs.FS, s *fakeStore, work func()) (moments []moment) {
	var mu sync.Mutex // a checkpoint has a goroutine of its own
	fsys.Hook = func(c simfs.Call) error {
		mu.Lock()
		defer mu.Unlock()
		if c.Changes {
			moments = append(moments, moment{fsys.Snapshot(), s.copy(), c})
		}
		return nil
	}
	work()
	fsys.Hook = nil
	return moments
}

func TestCrashAtEachStep(t *testing.T) {
	t.Run("in place", func(t *testing.T) { crashAtEachStep(t, 0) })
	t.Run("buffered", func(t *testing.T) { crashAtEachStep(t, 1) })
}

func crashAtEachStep(t *testing.T, memory int64) {
	fsys, rng, s := simfs.New(), rand.New(rand.NewPCG(1, 1)), unadopted()
	s.memory = memory
	s = s.restart(t, fsys)
	moments := record(fsys, s, func() { s.life(func(err error) { check(t, err) }) })

	resumed, states := 0, 0
	var crash func(m moment, depth int)
	crash = func(m moment, depth int) {
		for i := range testkit.Scale(2, 4, 40) {
			disk := m.disk.Kill()
			if i > 0 {
				disk = m.disk.PowerCut(rng)
			}
			midRound := isMidRound(disk)
			if in, err := folder.Inspect(disk, testDir, false, nil); err != nil || in.Rosters != nil || in.Mirror != nil && i == 0 {
				t.Fatalf("before %+v, crash %d: gffsck finds %+v, %v", m.before, i, in, err)
			}

			s := m.store.restart(t, disk)
			var err error
			again := record(disk, s, func() { err = s.recovers() })
			if err != nil {
				t.Fatalf("before %+v, crash %d: %v", m.before, i, err)
			}
			// Only a crash in the recovery itself may cost a round its mirror.
			if stats := s.Stats(); midRound && depth == 0 && stats.LastFault != "" {
				t.Fatalf("before %+v, crash %d: the round was not resumed: %+v", m.before, i, stats)
			}
			if s.detach(); disk.Leaks() > 0 {
				t.Fatalf("before %+v: %d files are still open", m.before, disk.Leaks())
			}
			if states++; midRound {
				resumed++
			}
			if depth == 0 && midRound && i == 1 && len(again) > 0 {
				crash(again[rng.IntN(len(again))], 1)
			}
		}
	}
	for _, m := range moments {
		crash(m, 0)
	}
	if t.Logf("%d crash states, %d of them in mid-round", states, resumed); resumed < 20 {
		t.Error("too few were in mid-round")
	}
}

// A round of many changes reaches the log in parts.
func TestRoundResumesWhereItStopped(t *testing.T) {
	fsys := simfs.New()
	s := (&fakeStore{tables: map[uint64]fakeTable{1: {span: span{0, 60_000}}}, last: 1}).restart(t, fsys)
	check(t, s.step())
	s.compactTo(span{30_000, 90_000})
	partly := 0
	for _, m := range record(fsys, s, func() { check(t, s.step()) }) {
		if m.before.Op != "write" || !strings.HasSuffix(m.before.Path, ".wal") {
			continue
		}
		disk := m.disk.Kill()
		in, err := folder.Inspect(disk, testDir, false, nil)
		if err != nil || in.Mirror != nil || !in.Unfinished {
			t.Fatalf("%+v, %v", in, err)
		}
		if 0 < in.Seq && in.Seq < 60_000 {
			partly++
		}
		s := m.store.restart(t, disk)
		if check(t, s.recovers()); s.Stats().Rebuilds+s.Stats().TablesRead > 0 {
			t.Fatalf("%+v", s.Stats())
		}
		s.detach()
	}
	if s.detach(); partly == 0 {
		t.Error("no crash left a part of the round")
	}
}

func TestEachCallFails(t *testing.T) {
	for _, errno := range []syscall.Errno{syscall.EIO, syscall.ENOSPC} {
		for n, reached := 0, true; reached; n += testkit.Scale(13, 1, 1) {
			fsys, calls, hit := simfs.New(), 0, simfs.Call{}
			s := unadopted().restart(t, fsys)
			fsys.Hook = func(c simfs.Call) error {
				if calls++; calls == n+1 {
					hit = c
				}
				if calls == n+1 || calls > n && errno == syscall.ENOSPC && c.Op == "write" { // a disk stays full
					return errno
				}
				return nil
			}
			s.life(func(err error) {
				if stats := s.Stats(); err != nil && (stats.InUse || !strings.Contains(stats.Reason, errno.Error())) {
					t.Fatalf("%v in %+v: the round failed with %v, but the stats are %+v", errno, hit, err, stats)
				}
				if calls <= n {
					return
				}
				if errno == syscall.ENOSPC && err == nil {
					check(t, s.deniesNoKey())
					return
				}
				if fsys.Hook != nil {
					fsys.Hook = nil
					if err := s.recovers(); err != nil {
						t.Fatalf("%v in %+v: %v", errno, hit, err)
					}
				}
			})
			fsys.Hook, reached = nil, calls > n
			s = s.restart(t, fsys)
			if err := s.recovers(); err != nil {
				t.Fatalf("%v in %+v, after a restart: %v", errno, hit, err)
			}
			// The lock, the state, the mirror and one roster.
			if s.detach(); fsys.Leaks() > 0 || len(fsys.Names()) != 4 {
				t.Fatalf("%v in %+v: %d files are open, and there are %v", errno, hit, fsys.Leaks(), fsys.Names())
			}
		}
	}
}

// kindOf tells the files of a folder apart by their jobs.
func kindOf(name string) string { return name[strings.LastIndexByte(name, '.'):] }

func TestEachFileGoesBad(t *testing.T) {
	run := func(from *fakeStore, fsys *simfs.FS, crash bool, spans ...span) (*fakeStore, *simfs.FS) {
		s := from.restart(t, fsys)
		check(t, s.step())
		s.replace(nil, spans...)
		check(t, s.step())
		left := fsys.Snapshot().Kill()
		if s.detach(); !crash {
			left = fsys
		}
		return s, left
	}
	for _, crash := range []bool{false, true} {
		old, stale := run(unadopted(), simfs.New(), crash, span{600, 700})
		// The twin has the same seed, file names, table numbers, Seq and count.
		_, twin := run(old, stale.Snapshot().Kill(), crash, span{5000, 5100})
		_, stranger := run(unadopted(), simfs.New(), crash, span{7000, 7100}, span{7100, 7200})
		s, sound := run(old, stale.Snapshot().Kill(), crash, span{700, 800})

		from := func(other *simfs.FS) func(string, []byte) []byte {
			return func(name string, _ []byte) []byte {
				if data := other.Get(name); data != nil && kindOf(name) != ".roster" {
					return data
				}
				names := slices.DeleteFunc(other.Names(), func(n string) bool { return n == name || kindOf(n) != kindOf(name) })
				return other.Get(names[0])
			}
		}
		flip := func(at func(size int) int) func(string, []byte) []byte {
			return func(_ string, data []byte) []byte {
				if len(data) > 0 {
					data[at(len(data))] ^= 0x10
				}
				return data
			}
		}
		for harm, change := range map[string]func(name string, data []byte) []byte{
			"missing": func(string, []byte) []byte { return nil },
			"empty":   func(string, []byte) []byte { return []byte{} },
			"cut":     func(_ string, data []byte) []byte { return data[:len(data)*3/4] },
			"zeroed":  func(_ string, data []byte) []byte { return make([]byte, len(data)) },
			"start":   flip(func(int) int { return 0 }), "middle": flip(func(n int) int { return n / 2 }), "end": flip(func(n int) int { return n - 1 }),
			"stale": from(stale), "a twin's": from(twin), "a stranger's": from(stranger),
		} {
			for _, name := range sound.Names() {
				for _, repair := range []bool{false, true} {
					disk := sound.Snapshot().Kill()
					disk.Put(name, change(name, disk.Get(name)))
					in, err := folder.Inspect(disk, testDir, repair, nil)
					found := in.State != nil || in.Mirror != nil || in.Rosters != nil
					if kind := kindOf(name); err != nil || in.Repaired != (repair && found) || !found && !crash && kind != ".lock" {
						t.Fatalf("%s is %s: gffsck finds %+v, %v", name, harm, in, err)
					}
					if !repair {
						s := s.restart(t, disk)
						if err := s.recovers(); err != nil {
							t.Fatalf("%s is %s, crash %t: %v", name, harm, crash, err)
						}
						s.detach()
					}
					if in, err := folder.Inspect(disk, testDir, false, nil); err != nil || in.State != nil || in.Mirror != nil || in.Rosters != nil {
						t.Fatalf("%s was %s, repair %t: gffsck still finds %+v, %v", name, harm, repair, in, err)
					}
					s := s.restart(t, disk)
					check(t, s.recovers())
					s.detach()
				}
			}
		}
	}
}

package filtered

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestModeAsText(t *testing.T) {
	for text, want := range map[string]Mode{"on": On, "shadow": Shadow, "Off": Off} {
		got := Mode(9)
		check(t, got.UnmarshalText([]byte(text)))
		if again, err := got.MarshalText(); got != want || err != nil || string(again) != strings.ToLower(text) {
			t.Errorf("%q gives %d, and that %q, %v", text, got, again, err)
		}
	}
	f, dir, m := newFixture(t, Shadow, &pebble.Options{}), filepath.Join(t.TempDir(), "store"), Shadow
	_, openErr := OpenWith(dir, nil, Config{Mode: 3})
	_, marshalErr := Mode(-1).MarshalText()
	for i, err := range []error{openErr, marshalErr, m.UnmarshalText(nil), m.UnmarshalText([]byte("1")), f.SetFilterMode(3)} {
		if err == nil || !strings.Contains(err.Error(), "unknown mode") {
			t.Errorf("case %d: %v", i, err)
		}
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || m != Shadow || f.FilterStats().Mode != Shadow {
		t.Errorf("an unknown mode has changed something: %v, %s, %+v", err, m, f.FilterStats())
	}
}

func TestShadowCountsAsOnDoes(t *testing.T) {
	const absent = 40_000
	f, keys, answers := newFixture(t, On, &pebble.Options{}), make([][]byte, absent), make([]bool, absent)
	for i := range keys {
		keys[i] = secret(stored + i)
	}
	var before, on Stats
	for _, m := range []Mode{On, Shadow} {
		check(t, f.SetFilterMode(m))
		found := f.found(stored, stored+absent)
		check(t, f.HasBatch(keys, answers))
		s := f.FilterStats()
		saved, checked := s.GetsSaved-before.GetsSaved, s.Checked-before.Checked
		if found > 0 || slices.Contains(answers, true) || s.Gets-before.Gets != 2*absent || saved+s.FalsePositives-before.FalsePositives != 2*absent ||
			s.Mode != m || !s.InUse || s.Cause != "" || s.Mismatches != 0 || s.TimeSaved == before.TimeSaved {
			t.Fatalf("%d found, with %+v", found, s)
		}
		f.MayContainBatch(keys, answers)
		denies := slices.Contains(answers, false) || slices.ContainsFunc(keys[:100], func(key []byte) bool { return !f.MayContain(key) })
		if m == On {
			on = s
		}
		if m == On && (!denies || checked < 12 || checked > uint64(24+2*runtime.GOMAXPROCS(0))) || m == Shadow && (denies || checked != saved || saved != on.GetsSaved) {
			t.Errorf("MayContain denies: %t, with %+v after %+v", denies, s, before)
		}
		before = s
	}
	if f.found(0, stored) != stored || f.FilterStats().Gets != before.Gets+stored {
		t.Errorf("present Gets are lost or not counted: %+v", f.FilterStats())
	}
	f.mustHaveLogged()
}

func filterGoroutines() int {
	stacks := make([]byte, 1<<20)
	return bytes.Count(stacks[:runtime.Stack(stacks, true)], []byte("storefilter.(*Filter).Start.func"))
}

func (f *fixture) folder() map[string]string {
	files := map[string]string{}
	entries, _ := os.ReadDir(filepath.Join(f.dir, "graveyard"))
	for _, e := range entries {
		info, err := e.Info()
		check(f.t, err)
		files[e.Name()] = fmt.Sprint(info.Size(), info.ModTime())
	}
	return files
}

func (f *fixture) mustBeOff() {
	f.t.Helper()
	before := f.folder()
	f.put(stored, 2*stored)
	check(f.t, errors.Join(f.Flush(), f.SetFilterMode(Off), f.VerifyFilter(context.Background())))
	found, s := f.found(0, 3*stored), f.FilterStats()
	if found != 2*stored || !f.MayContain(secret(-1)) || s.Mode != Off || s.InUse || s.Cause != "off" || s.RecentBytes+s.TimesAside+s.GetsSaved != 0 || s.Gets != 3*stored {
		f.t.Errorf("%d found, with %+v", found, s)
	}
	if f.SetFilterMode(On) == nil || f.SetFilterMode(Shadow) == nil || f.waitErr() == nil {
		f.t.Error("the filter can come back")
	}
	mappings, _ := os.ReadFile("/proc/self/maps") // where there is such a file
	if filterGoroutines() > 0 || bytes.Contains(mappings, []byte(f.dir)) || fmt.Sprint(before) != fmt.Sprint(f.folder()) {
		f.t.Errorf("it is still at work: %d goroutines, and the folder went from %v to %v", filterGoroutines(), before, f.folder())
	}
	f.mustHaveLogged()
}

func TestSwitchingOffEndsAllWork(t *testing.T) {
	f := newFixture(t, On, &pebble.Options{})
	if filterGoroutines() == 0 {
		t.Fatal("the filter's goroutines cannot be told")
	}
	check(t, f.SetFilterMode(Off))
	f.mustBeOff()
	f.put(2*stored, 3*stored)
	f.close()

	f = openFixture(t, f.dir, On, &pebble.Options{})
	f.wait()
	if f.found(0, 4*stored) != 3*stored || f.FilterStats().GetsSaved == 0 {
		t.Errorf("after the next Open: %+v", f.FilterStats())
	}
}

func TestOpenedOffIsPlainPebble(t *testing.T) {
	f := newFixture(t, Off, &pebble.Options{})
	f.mustBeOff()
	tables, err := filepath.Glob(filepath.Join(f.dir, "*.sst"))
	check(t, err)
	table, err := os.ReadFile(tables[0])
	check(t, err)
	if _, err := os.Stat(filepath.Join(f.dir, "graveyard")); !errors.Is(err, fs.ErrNotExist) || bytes.Contains(table, []byte("graveyard")) {
		t.Errorf("there is a folder or a collector: %v", err)
	}
}

func TestSwitchingOffBesideOtherCalls(t *testing.T) {
	for range testkit.Scale(2, 5, 200) {
		f := newFixture(t, On, &pebble.Options{MemTableSize: 256 << 10})
		var calls sync.WaitGroup
		for _, call := range []func(i int){
			func(i int) {
				f.put(stored+i, stored+i+1)
				if f.found(stored+i, stored+i+1) != 1 {
					t.Errorf("key %d is denied", stored+i)
				}
			},
			func(int) { _ = f.waitErr() },
			func(i int) { _ = f.SetFilterMode(Mode(i % 2)) },
			func(i int) {
				if f.found(i%stored, i%stored+1)-f.found(-i-1, -i) != 1 || f.FilterStats().Mismatches > 0 {
					t.Errorf("a wrong answer, with %+v", f.FilterStats())
				}
			},
		} {
			calls.Go(func() {
				for i, after := 0, 0; after < 100; i++ {
					call(i)
					if f.FilterStats().Mode == Off {
						after++
					}
				}
			})
		}
		time.Sleep(30 * time.Millisecond)
		calls.Go(func() { check(t, f.SetFilterMode(Off)) })
		check(t, f.SetFilterMode(Off))
		calls.Wait()
		f.close()
	}
}

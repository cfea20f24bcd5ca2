package crashtest

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
	"github.com/graveyard-filter/graveyard/recovery"
)

// damaged yields copies of a file with each of its pages harmed in several ways.
func damaged(rng *rand.Rand, file []byte) iter.Seq2[string, []byte] {
	const page = format.PageBytes
	return func(yield func(string, []byte) bool) {
		try := func(what string, at int, harm func([]byte) []byte) bool {
			return yield(fmt.Sprintf("%s at %d", what, at), harm(slices.Clone(file)))
		}
		for at := 0; at < len(file); at += page * testkit.Scale(5, 1, 1) {
			end := min(at+page, len(file))
			other := rng.IntN(len(file)/page) * page
			ok := try("zeroed page", at, func(b []byte) []byte { clear(b[at:end]); return b }) &&
				try("zeroed tail", at, func(b []byte) []byte { clear(b[at:]); return b }) &&
				try("misplaced page", at, func(b []byte) []byte { copy(b[at:end], file[other:]); return b }) &&
				try("truncation", at, func(b []byte) []byte { return b[:at] })
			// Fields crowd the start of a page.
			for _, within := range []int{16, 128, end - at} {
				i := at + rng.IntN(min(within, end-at))
				ok = ok && try("flipped bit", i, func(b []byte) []byte { b[i] ^= 1 << rng.IntN(8); return b }) &&
					try("truncation", i, func(b []byte) []byte { return b[:i] })
			}
			if !ok {
				return
			}
		}
	}
}

// survives verifies that a damaged filter denies no key, before and after each
// kind of repair, and that a repair with the keys makes it exact.
func survives(start *simfs.FS, m model, rng *rand.Rand) (err error) {
	opens := func(verify func(*mmapfilter.Filter) error) error {
		f, err := mmapfilter.Open(name, randomOptions(rng))
		if err != nil {
			return err
		}
		return errors.Join(verify(f), f.Close())
	}
	snapshot := start.Snapshot()
	var exact bool
	snapshot.Kill().Use(func() {
		if err = opens(func(f *mmapfilter.Filter) error {
			exact = m.equals(f) == nil
			return m.neverDenied(f)
		}); err == nil {
			err = opens(m.neverDenied) // what a writer made of it
		}
	})
	if err != nil && !errors.Is(err, mmapfilter.ErrCorrupt) {
		return err
	}

	fs := snapshot.Kill()
	fs.Use(func() {
		var report recovery.Report
		switch report, err = recovery.Check(name, nil); {
		case errors.Is(err, format.ErrForeign):
			err = nil
			return
		case err != nil:
			return
		case !bytes.Equal(fs.Get(name), start.Get(name)) || !bytes.Equal(fs.Get(logName), start.Get(logName)):
			err = errors.New("Check changed something")
			return
		case report.Sound() && !exact:
			err = errors.New("Check finds no damage")
			return
		case len(report.Findings) > 0 && report.Findings[0].Kind == recovery.NoHeader:
			return
		}
		if rng.IntN(2) == 0 {
			_, err = recovery.Repair(name, &recovery.RepairOptions{Force: true})
			err = errors.Join(err, opens(m.neverDenied))
		}
		result, repairErr := recovery.Repair(name, &recovery.RepairOptions{Keys: m.list()})
		verify := m.equals
		if result.Unlisted > 0 {
			verify = m.neverDenied
		}
		err = errors.Join(err, repairErr, opens(verify))
	})
	return err
}

func TestDamageNeverDeniesAKey(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 6))
	pending, p, err := crashed(rng, 2000)
	testkit.Check(t, err)

	// Recover, and keep the moment when the images are durable and the file torn.
	var midway *simfs.FS
	clean := pending.Snapshot().Kill()
	clean.Hook = func(c simfs.Call) error {
		if midway == nil && c.Op == "sync" && c.Path == name && !bytes.Equal(clean.Get(name), pending.Get(name)) {
			midway = clean.Snapshot().PowerCut(rng)
		}
		return nil
	}
	clean.Use(func() { _, err = recovery.Replay(name) })
	testkit.Check(t, err)

	for state, start := range map[string]*simfs.FS{"clean": clean, "pending": pending, "midway": midway} {
		for _, path := range start.Names() {
			for what, data := range damaged(rng, start.Get(path)) {
				fs := start.Snapshot().Kill()
				fs.Put(path, data)
				if err := survives(fs, modelOf(p.ops), rng); err != nil {
					t.Fatalf("%s filter, %s, %s: %v", state, path, what, err)
				}
			}
		}
	}
}

func TestSwappedAndForeignSegments(t *testing.T) {
	rng, fs := rand.New(rand.NewPCG(7, 7)), simfs.New()
	ops := randomAdds(rng, 500)
	fs.Use(func() { testkit.Check(t, errors.Join(buildFile(name, ops), buildFile("other.gf", nil))) })
	file := fs.Get(name)
	h, err := format.DecodeHeader(file)
	testkit.Check(t, err)
	segment := func(file []byte, i uint64) []byte { return file[h.SegmentOffset(i):h.SegmentOffset(i+1)] }

	swapped, foreign := slices.Clone(file), slices.Clone(file)
	copy(segment(swapped, 0), segment(file, 1))
	copy(segment(swapped, 1), segment(file, 0))
	copy(segment(foreign, 1), segment(fs.Get("other.gf"), 1))
	for _, data := range [][]byte{swapped, foreign} {
		fs.Put(name, data)
		testkit.Check(t, survives(fs, modelOf(ops), rng))
	}
}

// A segment that is unreadable during a replay misses operations. It must not
// come back to life when it can be read again.
func TestSegmentThatMissedAReplayStaysDamaged(t *testing.T) {
	fs, p, err := crashed(rand.New(rand.NewPCG(8, 8)), 300)
	testkit.Check(t, err)
	flip := func() {
		file := fs.Get(name)
		file[len(file)-1] ^= 1
		fs.Put(name, file)
	}
	fs.Use(func() {
		flip()
		_, err := recovery.Replay(name)
		testkit.Check(t, err)
		flip()
		f, err := mmapfilter.Open(name, nil)
		testkit.Check(t, err)
		testkit.Check(t, errors.Join(modelOf(p.ops).neverDenied(f), f.Close()))
	})
}

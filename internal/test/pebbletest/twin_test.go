package pebbletest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// A program is seeded work on a store, which notes all that it is told. It never calls WaitForFilter.
type program struct {
	*whole
	rng     *rand.Rand
	setup   wholeSetup
	step    int
	told    []string
	flushes atomic.Int64
	fresh   int // prefixes from here on have not been used
	saved   uint64
}

func newProgram(t *testing.T, d driver, seed uint64, plain bool) *program {
	p := &program{rng: rand.New(rand.NewPCG(seed, 1)), fresh: historyPrefixes}
	p.setup = wholeSetup{
		plain: plain, flushes: &p.flushes,
		memTable: []uint64{smallMemTable, 1 << 20, 16 << 20}[seed%3],
		still:    seed/2%2 == 0, noWAL: seed%5 == 3, stopAt: []int{8, 1000, 12}[p.rng.IntN(3)],
	}
	dir := t.TempDir()
	switch seed % 4 {
	case 0:
		p.setup.disk = []disk{defaultDisk, checkedDisk}[p.rng.IntN(2)]
	case 1:
		p.setup.hooks = new(fsHooks) // the filter is then in memory
	default:
		p.setup.hooks, p.setup.Dir = new(fsHooks), folderOf(dir)
	}
	p.whole = openWhole(t, d, dir, p.setup)
	return p
}

func (p *program) note(what string, err error) {
	if errors.Is(err, errRefused) { // whose text may name a file
		err = errRefused
	}
	p.told = append(p.told, fmt.Sprintf("step %d: %s: %v", p.step, what, err))
}

// entries returns some sorted entries, with values of about so many bytes.
func (p *program) entries(valueBytes int) (entries []entry) {
	lo, picked := p.rng.IntN(historyPrefixes), map[int]bool{}
	for range 1 + p.rng.IntN(60) {
		picked[(lo+p.rng.IntN(200))%historyPrefixes] = true
	}
	for _, i := range slices.Sorted(maps.Keys(picked)) {
		entries = append(entries, entry{key(i, 0), fmt.Appendf(bytes.Repeat([]byte{'.'}, valueBytes), "%d;", p.step)})
	}
	return entries
}

// ingestFresh ingests keys that overlap no memtable.
func (p *program) ingestFresh() {
	p.note("ingest", p.write(byIngest, numbered(p.fresh, p.fresh+20)))
	p.fresh += 20
}

func (p *program) read(keys int) {
	for range keys {
		k := key(p.rng.IntN(p.fresh+100), 0)
		value, found, err := get(p, k, p.notFound)
		p.note(fmt.Sprintf("%s is %t, %d bytes, %q", k, found, len(value), value[max(len(value)-12, 0):]), err)
	}
}

// spell has the file system fail in a way that plain Pebble lives through, for long enough that a round runs.
func (p *program) spell() {
	pause := func() { time.Sleep(time.Duration(p.rng.IntN(150)) * time.Millisecond) }
	switch hooks := p.setup.hooks; p.rng.IntN(4) {
	case 0:
		hooks.refusing("create", ".log", func() { p.ingestFresh(); pause(); p.read(20) })
	case 1:
		hooks.refusing("create", ".sst", func() { p.ingestFresh(); pause(); p.read(20) })
	case 2:
		hooks.refusing("open", ".ingest", p.ingestFresh)
	default:
		p.ingestFresh()
		hooks.refusing("open", ".sst", pause)
	}
}

func (p *program) act() {
	switch n := p.rng.IntN(100); {
	case n < 45:
		how := way(p.rng.IntN(int(ways)))
		p.note(fmt.Sprint("write ", how), p.write(how, p.entries(p.rng.IntN(2)*3000)))
	case n < 55:
		p.ingestFresh()
	case n < 62:
		entries := p.entries(0)
		entries[0].value = make([]byte, p.rng.IntN(2)*int(min(p.setup.memTable, 1<<20)))
		p.note("log and clear", p.logAndClear(entries))
	case n < 70: // the second flush has nothing to write
		k := fmt.Appendf(nil, "gone-%d", p.step)
		p.note("empty flush", errors.Join(p.Flush(), p.write(bySet, []entry{{k, nil}}), p.remove(k, true), p.Flush()))
	case n < 76:
		p.note("delete", p.remove(key(p.rng.IntN(historyPrefixes), 0), false))
	case n < 80:
		_, err := p.AsyncFlush()
		p.note("async flush", err)
	case n < 83:
		p.note("compact", p.compact())
	case n < 86:
		if p.setup.noWAL {
			p.note("flush", p.Flush())
		}
		p.saved += p.stats().GetsSaved
		p.whole = p.reopen(p.setup)
	case n < 92 && p.setup.hooks != nil:
		p.spell()
	default:
		p.read(200)
	}
}

func (p *program) run(steps int) {
	for ; p.step < steps; p.step++ {
		p.act()
		p.read(10)
		// How many entries a flush takes must not depend on the speed of the last one.
		sublevels, flushing := p.shape()
		for ; flushing; sublevels, flushing = p.shape() {
			time.Sleep(200 * time.Microsecond)
		}
		if p.setup.still && sublevels >= p.setup.stopAt-4 {
			p.note("compact", p.compact())
		}
	}
	if !p.setup.plain {
		p.comesIntoUse()
	}
	p.read(3000)
	p.saved += p.stats().GetsSaved
	p.close()
}

func TestProgramRunsAsOnPlainPebble(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		for seed := range uint64(testkit.Scale(2, 6, 120)) {
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
				// Where a memtable fills up depends on the random heights in its skip list. That
				// can add a flush to one run, but not to each of three.
				for tries := 1; ; tries++ {
					plain, ours := newProgram(t, d, seed, true), newProgram(t, d, seed, false)
					plain.run(testkit.Scale(40, 60, 200))
					ours.run(plain.step)
					want, got := slices.DeleteFunc(plain.told, isOwnCompaction), slices.DeleteFunc(ours.told, isOwnCompaction)
					for i := range min(len(want), len(got)) {
						if want[i] != got[i] {
							t.Fatalf("plain Pebble says\n%s\nand ours\n%s", want[i], got[i])
						}
					}
					if len(want) != len(got) || ours.saved == 0 {
						t.Fatalf("%d answers and %d, and %d Gets saved", len(want), len(got), ours.saved)
					}
					if ours.flushes.Load() <= plain.flushes.Load() {
						return
					} else if tries == 3 {
						t.Fatalf("%d flushes, where plain Pebble has %d", ours.flushes.Load(), plain.flushes.Load())
					}
				}
			})
		}
	})
}

func isOwnCompaction(line string) bool { return strings.HasSuffix(line, ": compact: <nil>") }

package table

import (
	"math"
	"sync/atomic"
)

// A Directory lets one kernel call take a fingerprint all the way to its verdict,
// in a row of tables that others are changing. A lookup mostly waits for memory,
// and the fewer instructions it has, the more lookups the processor overlaps.
//
// Each table has a card with a guard word, which is the caller's to manage. A probe
// gives a verdict only if the word had Inviting set and Writing clear before the
// probe read the table, and was the same afterwards.
type Directory struct {
	Splitter
	w                    *width
	tableBytes, lastLine int
	cards                []card
	ledgers              []Ledger
	tables               [][]byte // for Go, which cannot get from a card's first line to the others

	// If wide8 is set, it is in w too, and the kernels divide by these: 2^64 over the radix and over a table's
	// buckets, rounded up. That is exact, as a file has at most 2^48 buckets.
	wide8                bool
	perRadix, perBuckets uint64
}

// The bits of a guard word that the kernels know.
const (
	Inviting  = 1 << 3
	Writing   = 1 << 4
	Readers   = OneChange - 1<<5 // counts those who bar a writer
	OneChange = 1 << 32          // is added by each writer
)

type card struct {
	guard atomic.Uint64
	lines *line
}

// NewDirectory returns a directory of n tables of r-bit remainders.
func NewDirectory(s Splitter, r, n int) Directory {
	return Directory{
		Splitter: s, w: &widths[r], tableBytes: int(s.buckets / LineBuckets * LineBytes), lastLine: int(s.buckets/LineBuckets-1) * LineBytes,
		wide8: widths[r].wide8 && s.radix.by > 1, perRadix: math.MaxUint64/s.radix.by + 1, perBuckets: math.MaxUint64/s.buckets + 1,
		cards: make([]card, n), ledgers: make([]Ledger, n), tables: make([][]byte, n),
	}
}

// Guard returns the guard word of table i.
func (d *Directory) Guard(i int) *atomic.Uint64 { return &d.cards[i].guard }

// Attach says where table i is. It must be called before Inviting is first set.
func (d *Directory) Attach(i int, t Table) { d.cards[i].lines, d.tables[i] = t.line(0), t.data }

// Probe looks up a fingerprint, unless its table's guard forbids that.
func (d *Directory) Probe(fingerprint uint64) Verdict { return probeDirectory(d, fingerprint) }

// probeDirectoryInGo also takes the runs that lie too far from their line for a kernel.
func probeDirectoryInGo(d *Directory, fingerprint uint64) Verdict {
	p := d.Place(fingerprint)
	if p.Table >= len(d.cards) {
		return Undecided
	}
	guard := d.Guard(p.Table)
	seen := guard.Load()
	if seen&(Inviting|Writing) != Inviting {
		return Undecided
	}
	verdict := Absent
	if (Table{d.tables[p.Table], d.w}).Contains(p.Bucket, p.Remainder) {
		verdict = Present
	}
	if guard.Load() != seen {
		return Undecided
	}
	return verdict
}

// Prefetch asks the processor to load the lines that operations on fingerprints
// are likely to read.
func (d *Directory) Prefetch(fingerprints []uint64) {
	if haveKernels {
		prefetchDirectory(d, fingerprints)
	}
}

// ProbeAll sets verdicts[i] to Probe(fingerprints[i]).
func (d *Directory) ProbeAll(fingerprints []uint64, verdicts []Verdict) {
	verdicts = verdicts[:len(fingerprints)]
	if haveKernels {
		probeDirectoryAll(d, fingerprints, verdicts)
	}
	for i, v := range verdicts {
		if !haveKernels || v == Undecided {
			verdicts[i] = probeDirectoryInGo(d, fingerprints[i])
		}
	}
}

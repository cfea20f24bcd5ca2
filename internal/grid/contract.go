package grid

import "sync/atomic"

// This file is the contract between the kernels and the owner of a Directory.
//
// The rest of the package knows only grids. But the calls between the steps of a lookup or a change would take
// longer than the steps. So two kernels, Directory.Probe and Editor.Apply, also do a part of the owner's work.
// They know three things of the owner's, and no more: the latch of each grid, its ledger, and the form of a record.

// A latch is one word for each grid. The owner keeps a state in its lowest three bits, which kernels ignore.
//
// Probe reads a grid only if its latch has Inviting set and Writing clear, and gives a verdict only if the word is the
// same afterwards. Apply takes a latch only if it has Inviting set, and neither Writing nor Readers. It sets Writing
// meanwhile, and adds OneChange if it has changed the grid.
const (
	Inviting  = 1 << 3           // the grid is sound, and may be read without the latch
	Writing   = 1 << 4           // someone holds the latch alone
	Readers   = OneChange - 1<<5 // these bits count those who share it
	OneChange = 1 << 32          // the upper half counts the times that it was held alone
)

// Latch returns the latch of grid i.
func (d *Directory) Latch(i int) *atomic.Uint64 { return &d.cards[i].latch }

// A Ledger is what must be kept up with each change to a grid. The grid's latch covers it.
type Ledger struct {
	Seq   uint64 // the number of the last change
	Tally Tally
	// Pages has bit p set if Apply may change page p. A page is PageLines lines, and a grid begins with the
	// second line of page 0. The upper half of the word is the owner's.
	Pages atomic.Uint32
}

// PageLines is the number of lines in a page.
const PageLines = 64

// Ledger returns the ledger of grid i.
func (d *Directory) Ledger(i int) *Ledger { return &d.ledgers[i] }

// A record is a fingerprint, shifted up by OpBits, plus an operation. These are the records of the log too:
// package format takes its constants from here.
const (
	OpBits   = 2
	OpAdd    = 1
	OpDelete = 2
)

// HasKernel reports whether Apply may be called. That takes AVX2 with a quick PDEP, 8-bit remainders and the policy Adaptive.
func (e *Editor) HasKernel(d *Directory) bool { return d.bytes && e.twoWay && e.Bias == routineBias }

const routineBias = 2

// Apply applies records in order, with the same result as Add and Delete, for as long as they are routine. It
// returns how many it has applied. The first is change number seq+1.
//
// A change is routine if Apply can take its grid's latch at once, if it succeeds, and if it stays within one
// page that the ledger allows.
func (e *Editor) Apply(d *Directory, records []uint64, seq uint64) (done int) {
	if d.wide8 {
		return applyRecordsAVX512(d, records, seq, &e.Editing)
	}
	return applyRecordsAVX2(d, records, seq, &e.Editing)
}

package table

import "sync/atomic"

// A Ledger is what the owner of a table in a directory must keep up with each change. The
// table's guard covers it.
type Ledger struct {
	Seq   uint64 // the number of the last change
	Tally Tally
	// Pages has bit p set if page p may be changed without its owner's being told. A page is
	// PageLines lines, and a table begins with the second line of page 0. The upper half of
	// the word is the owner's.
	Pages atomic.Uint32
}

// PageLines is the number of lines in a page.
const PageLines = 64

// Ledger returns the ledger of table i.
func (d *Directory) Ledger(i int) *Ledger { return &d.ledgers[i] }

// An edit is four times a fingerprint, plus one of these.
const (
	AddEdit    = 1
	DeleteEdit = 2
)

// Routine reports whether Apply can make any edit. That takes AVX-512, 8-bit remainders and the
// policy Adaptive.
func (e *Editor) Routine(d *Directory) bool { return d.wide8 && e.twoWay && e.Bias == routineBias }

const routineBias = 2

// Apply makes edits in order, with the same result as Add and Delete, for as long as they are
// routine. It returns how many it has made. The first is change number seq+1. It may be called
// only if Routine reports true.
//
// For each, it holds the table's guard as a writer and keeps the ledger. An edit is routine if that
// guard is inviting and free, if it succeeds, and if it changes only a page that the ledger allows.
// One kernel does all this, as the calls between its steps would take longer than the steps.
func (e *Editor) Apply(d *Directory, edits []uint64, seq uint64) (done int) {
	return applyEdits(d, edits, seq, &e.Editing)
}

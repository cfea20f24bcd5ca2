package segments

import (
	"cmp"
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// An Editor changes the segments of a set.
//
// A guard against faults would cost as much as a change. So the caller of Routine, Edit and Has must have
// turned on debug.SetPanicOnFault, and must pass any panic to Abort. An error from any of these, or from
// Tidy, means that no more changes may be made.
type Editor struct {
	set     *Set
	table   *table.Editor
	routine bool

	replayBytes int64 // the size of a read-only set's buffer
	noBuffer    bool  // the system has refused the memory for one
	merger      merger
}

// noSegment is what the table's editor is editing while it holds no latch.
const noSegment = -1

// NewEditor returns the editor of a set that is mapped.
func NewEditor(s *Set) *Editor {
	e := &Editor{set: s, table: table.NewEditor(s.policy)}
	e.table.Editing = noSegment
	e.routine = s.optimistic && e.table.Routine(&s.directory) && latchesInAssembly
	return e
}

// An Outcome says what became of a change.
type Outcome uint8

// The outcomes.
const (
	Changed  = Outcome(table.Changed)
	Ignored  = Outcome(table.Stuck) // it succeeds, and changes nothing: the fingerprint has stuck, or its segment is lost
	Full     = Outcome(table.Full)
	NotFound = Outcome(table.NotFound)
	Refused  = NotFound + 1 // its segment has a fault, which FaultAt words
)

// RecordShift is the number of bits below the fingerprint of a format.Record.
const RecordShift = 2

// Prepare readies the memory and the segment of a fingerprint that is about to be changed. It takes no
// turn with the editor, so that no other change has to wait for the disk.
func (s *Set) Prepare(fingerprint uint64) {
	if s.buffer.Load() == nil { // otherwise Edit does, side by side with the buffer's lines
		s.directory.Prefetch([]uint64{fingerprint})
	}
	if s.reading.unverified.Load() > 0 {
		s.verified(s.directory.Place(fingerprint).Table)
	}
}

// PrepareAll has the disk work on the unverified segments of some records side by side.
func (s *Set) PrepareAll(records []uint64) { s.readAhead(records, RecordShift) }

// FetchedRecords is how many records have their memory fetched side by side.
const FetchedRecords = 64

// Fetch asks the processor for the memory of the first FetchedRecords records.
func (e *Editor) Fetch(records []uint64) {
	var buf [FetchedRecords]uint64
	fingerprints := buf[:min(len(records), len(buf))]
	for i := range fingerprints {
		fingerprints[i] = records[i] >> RecordShift
	}
	isDelete := func(r uint64) bool { return format.Record(r).Op() == format.OpDelete }
	if !e.buffers() || slices.ContainsFunc(records[:len(fingerprints)], isDelete) { // a buffered add reads no line
		e.set.directory.Prefetch(fingerprints)
	}
	b := e.set.buffer.Load()
	for j := 0; b != nil && j < len(fingerprints); j++ {
		if i := e.set.directory.Table(fingerprints[j]); i < e.set.count {
			b.FetchToAppend(i, fingerprints[j])
		}
	}
}

// HasRoutine reports whether Routine may be called. It fetches memory by itself.
func (e *Editor) HasRoutine() bool { return e.routine && !e.buffers() }

// Routine applies records for as long as one kernel can, and returns how many it has. Each of those has
// changed its segment. The first is operation number seq+1.
func (e *Editor) Routine(records []uint64, seq uint64) (done int, _ error) {
	return e.table.Apply(&e.set.directory, records, seq), e.end()
}

// Edit applies a record as operation number seq.
func (e *Editor) Edit(record format.Record, seq uint64) (Outcome, error) {
	p := e.set.directory.Place(record.Fingerprint())
	if b := e.set.buffer.Load(); b != nil {
		b.FetchToAppend(p.Table, record.Fingerprint())
		if record.Op() == format.OpDelete {
			e.set.directory.Prefetch([]uint64{record.Fingerprint()})
		}
	}
	g := e.set.verified(p.Table)
	held := g.lock()
	e.table.Editing = p.Table
	outcome := Refused
	switch held.state() {
	case Sound:
		if outcome = e.edit(g, record, p, seq); outcome == Refused {
			e.set.faults.set(p.Table, errDoesNotApply)
			held = held.as(Damaged)
		}
	case Lost, closed:
		outcome = Ignored
	}
	g.unlock(held)
	return outcome, e.end()
}

// edit applies operation number seq to a sound segment, under its latch. If it is Refused, the segment is damaged.
func (e *Editor) edit(g segment, record format.Record, p table.Place, seq uint64) Outcome {
	if b := e.bufferFor(g); b != nil {
		if outcome := e.judge(b, g, record, p); outcome != Changed || e.enlist(b, g, record, p.Table, seq) {
			return outcome
		}
	}
	return e.editInPlace(g, record.Op(), p, seq)
}

func (e *Editor) editInPlace(g segment, op format.Op, p table.Place, seq uint64) Outcome {
	if !e.absorb(g, p.Table) {
		return Refused
	}
	outcome := editTable(e.table, e.set.table(p.Table), &g.Tally, op, p)
	if outcome == table.Changed {
		g.Seq = seq
	}
	e.set.noteTouched(p.Table, e.table) // even an operation that fails may have moved free slots
	return Outcome(outcome)
}

func editTable(e *table.Editor, t table.Table, tally *table.Tally, op format.Op, p table.Place) table.Outcome {
	if op == format.OpAdd {
		return e.Add(t, tally, p.Bucket, p.Remainder)
	}
	return e.Delete(t, tally, p.Bucket, p.Remainder)
}

// FaultAt returns the error for a change that was Refused.
func (s *Set) FaultAt(fingerprint uint64) error {
	i := s.directory.Place(fingerprint).Table
	return s.SegmentError(i, s.faults.of(i))
}

// Has is a lookup in turn with the changes. It reports false for a segment that has a fault, so that
// the add which follows is refused.
func (e *Editor) Has(fingerprint uint64) (bool, error) {
	s := e.set
	verdict := s.probe(fingerprint)
	present := verdict == table.Present
	if verdict == table.Undecided {
		p := s.directory.Place(fingerprint)
		g := s.verified(p.Table)
		held := g.lock()
		e.table.Editing = p.Table
		present = held.state() == Lost || held.state() == Sound && s.copies(p, fingerprint) > 0
		g.unlock(held)
	}
	return present, e.end()
}

// end fails if what was just edited may not have been the file's own.
func (e *Editor) end() error {
	if e.table.Editing = noSegment; e.set.canary.alive() {
		return nil
	}
	return e.Abort(nil)
}

// Abort returns the cause of a panic in an edit, or if that is nil, of the death of the canary. It takes a
// segment that may be half changed out of use, and lets go of its latch.
func (e *Editor) Abort(recovered any) error {
	s, i := e.set, e.table.Editing
	if e.table.Editing = noSegment; recovered == nil {
		return cmp.Or(s.Overwritten(), errFlickered)
	}
	why := s.explain(max(i, 0), recovered)
	if i == noSegment {
		return why
	}
	g := s.segment(i)
	s.faults.set(i, why)
	g.unlock((g.peek() &^ writing).as(Unreadable))
	return s.SegmentError(i, why)
}

// Tidy lets the policy clean up after a lookup, if that means no waiting.
func (e *Editor) Tidy(fingerprint uint64) (err error) {
	s := e.set
	p := s.directory.Place(fingerprint)
	g := s.segment(p.Table)
	held, ok := g.tryLock()
	if !ok {
		return nil
	}
	// Where changes are buffered, a clean-up would take a page of memory to save a few slots' shift.
	if held.state() == Sound && !e.buffers() && s.buffer.Load() == nil {
		err = s.guarded(p.Table, func() {
			e.table.Tidy(s.table(p.Table), p.Bucket)
			s.noteTouched(p.Table, e.table)
		})
	}
	if err != nil {
		s.faults.set(p.Table, err)
		held, err = held.as(Unreadable), s.SegmentError(p.Table, err)
	}
	g.unlock(held)
	return err
}

// Redo applies those of some records from a log that are newer than their segments. The first is
// operation number seq+1. It stops early if the memory is exhausted, and returns how many it has dealt with.
//
// No one else can see the set yet, so it takes no latch. It guards itself against faults.
func (e *Editor) Redo(records []uint64, seq uint64) (done int, err error) {
	s := e.set
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		i := max(e.table.Editing, 0)
		if p := recover(); p != nil {
			err = s.SegmentError(i, s.explain(i, p))
		}
		e.table.Editing = noSegment
	}()
	records = records[:min(len(records), FetchedRecords)]
	s.PrepareAll(records)
	e.Fetch(records)
	for _, record := range records {
		done++
		if err := e.redo(format.Record(record), seq+uint64(done)); err != nil || s.memory.Exhausted() && !s.readOnly {
			return done, err
		}
	}
	return done, nil
}

func (e *Editor) redo(record format.Record, seq uint64) error {
	s := e.set
	p := s.directory.Place(record.Fingerprint())
	if record.Op() == format.OpNone || p.Table >= s.count {
		return nil
	}
	g := s.verified(p.Table)
	switch state := g.peek().state(); {
	case state == Unreadable && !s.readOnly:
		return s.SegmentError(p.Table, s.faults.of(p.Table))
	case state == Damaged:
		s.condemn(g)
	case state == Sound && g.Seq < seq:
		e.table.Editing = p.Table
		if e.edit(g, record, p, seq) != Changed {
			s.mark(p.Table, Damaged, frame.Corrupt(fmt.Sprintf("operation %d of the log does not apply to it", seq)))
			s.condemn(g)
		}
	}
	return nil
}

// condemn has the next checkpoint erase the first page of a damaged segment that
// missed an operation. If the damage were a passing read error, the segment would
// otherwise verify again one day, and deny the keys that it missed.
func (s *Set) condemn(g segment) { s.markDirty(g, 0, 0) }

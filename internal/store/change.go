package store

import (
	"cmp"
	"math"
	"runtime/debug"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// OpAddIfAbsent is an add that fails with ErrPresent where a lookup would say "maybe". It is
// for Change alone, and is logged as an ordinary add.
const OpAddIfAbsent = format.OpNone + 1

// Change adds or deletes a fingerprint.
func (s *Store) Change(op format.Op, fingerprint uint64) (err error) {
	s.directory.Prefetch([]uint64{fingerprint}) // take the locks while the lines are on their way
	if s.reading.unverified.Load() > 0 {
		s.verified(s.directory.Place(fingerprint).Table) // so that no other writer waits for the disk
	}
	s.mu.Lock()
	fatal, faulted := debug.SetPanicOnFault(true), true
	defer func() {
		if debug.SetPanicOnFault(fatal); faulted {
			err = s.abort(recover())
		}
		s.mu.Unlock()
	}()

	if !s.hasRoom() {
		err = s.awaitRoom() // mu stays held from here on, as an OpAddIfAbsent needs
	}
	if op == OpAddIfAbsent && err == nil {
		op, err = format.OpAdd, s.requireAbsent(fingerprint)
	}
	switch record := format.NewRecord(op, fingerprint); {
	case err != nil:
	case s.routine && s.count < s.growAt && s.editor.Apply(&s.directory, []uint64{uint64(record)}, s.seq) == 1:
		if err = s.endEdits(); err == nil {
			s.note(record)
		}
	default:
		err = s.change(record)
	}
	if s.opts.SyncWrites && (err == nil || err == ErrPresent) { //nolint:errorlint // it is not wrapped
		err = cmp.Or(s.commit(), err) // one who finds a key may act on it, like the one who added it
	}
	faulted = false
	return err
}

// requireAbsent leaves a segment that has a fault to the add, which words that. The caller
// holds mu.
func (s *Store) requireAbsent(fingerprint uint64) error {
	verdict := s.directory.Probe(fingerprint)
	present := verdict == table.Present
	if verdict == table.Undecided {
		p := s.directory.Place(fingerprint)
		g := s.verified(p.Table)
		held := g.lock()
		s.editor.Editing = p.Table
		present = held.state() == Lost || held.state() == Sound && s.table(p.Table).Contains(p.Bucket, p.Remainder)
		g.unlock(held)
	}
	if err := s.endEdits(); err != nil || !present {
		return err
	}
	return ErrPresent
}

const (
	// BatchRecords is how many records Apply should get at most, as others wait meanwhile.
	BatchRecords = 256
	// fetchedRecords is how many have their memory fetched side by side.
	fetchedRecords = 64
	// recordShift is the number of bits below a record's fingerprint.
	recordShift = 2
)

// Apply applies the format.Records of adds and deletes in order, until one fails, and returns
// how many did not. It leaves SyncWrites to the caller.
func (s *Store) Apply(records []uint64) (done int, err error) {
	s.readAhead(records, recordShift)
	s.mu.Lock()
	defer s.mu.Unlock()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = s.abort(p)
		}
	}()
	// The editor takes as many as it can, and then the next is seen to here.
	for declined := false; done < len(records); {
		if !s.hasRoom() {
			if err := s.awaitRoom(); err != nil {
				return done, err
			}
		}
		if s.routine && !declined && s.count < s.growAt {
			offered := records[done:][:min(uint64(min(len(records)-done, s.log.Room())), s.growAt-s.count)]
			made := offered[:s.editor.Apply(&s.directory, offered, s.seq)]
			if err := s.endEdits(); err != nil {
				return done, err
			}
			s.noteAll(made)
			done, declined = done+len(made), len(made) < len(offered)
			continue
		}
		if !s.routine && done%fetchedRecords == 0 {
			s.prefetch(records[done:])
		}
		if err := s.change(format.Record(records[done])); err != nil {
			return done, err
		}
		done, declined = done+1, false
	}
	return done, nil
}

func (s *Store) prefetch(records []uint64) {
	var buf [fetchedRecords]uint64
	fingerprints := buf[:min(len(records), len(buf))]
	for i := range fingerprints {
		fingerprints[i] = records[i] >> recordShift
	}
	s.directory.Prefetch(fingerprints)
}

// change applies and logs one operation, or fails and does neither. The caller holds mu, and
// has made sure of room.
func (s *Store) change(record format.Record) error {
	op, p := record.Op(), s.directory.Place(record.Fingerprint())
	if op == format.OpAdd && s.count >= s.growAt {
		return ErrAtCapacity
	}
	g := s.verified(p.Table)
	held := g.lock()
	s.editor.Editing = p.Table
	state, outcome := held.state(), table.Stuck
	if state == Sound {
		outcome = s.edit(g, op, p, s.seq+1)
	}
	g.unlock(held)

	switch err := s.endEdits(); {
	case err != nil:
		return err
	case outcome == table.Changed:
	case state == Damaged, state == Unreadable:
		return s.SegmentError(p.Table, s.faults.of(p.Table))
	case outcome == table.Full:
		return ErrFull
	case outcome == table.NotFound:
		return ErrNotFound
	default:
		record = format.NewRecord(format.OpNone, record.Fingerprint())
	}
	s.note(record)
	return nil
}

// edit applies operation number seq to a sound segment, under its latch.
func (s *Store) edit(g segment, op format.Op, p table.Place, seq uint64) (outcome table.Outcome) {
	t := s.table(p.Table)
	if op == format.OpAdd {
		outcome = s.editor.Add(t, &g.Tally, p.Bucket, p.Remainder)
	} else {
		outcome = s.editor.Delete(t, &g.Tally, p.Bucket, p.Remainder)
	}
	if outcome == table.Changed {
		g.Seq = seq
	}
	s.noteTouched(p.Table) // even an operation that fails may have moved free slots
	return outcome
}

// noSegment is what the editor is editing while it holds no latch.
const noSegment = -1

// endEdits fails if what was just edited may not have been the file's own.
func (s *Store) endEdits() error {
	if s.editor.Editing = noSegment; s.canary.alive() {
		return nil
	}
	return s.abort(nil)
}

// abort ends all writing after a panic in an edit, or if that is nil, the death of the canary.
// The caller holds mu.
func (s *Store) abort(recovered any) error {
	i := s.editor.Editing
	s.editor.Editing = noSegment
	if recovered == nil {
		return s.failOn(cmp.Or(s.Overwritten(), errFlickered))
	}
	why := s.explain(max(i, 0), recovered)
	if i != noSegment {
		g := s.segment(i)
		g.unlock(s.giveUp(i, g.peek()&^writing, why))
	}
	return s.failOn(why)
}

// giveUp ends all writing, as segment i may be half changed. The caller holds mu and the
// latch, which it must unlock with the stamp that this returns.
func (s *Store) giveUp(i int, held stamp, why error) stamp {
	s.faults.set(i, why)
	_ = s.failOn(s.SegmentError(i, why))
	return held.as(Unreadable)
}

// note counts and logs an operation that succeeded.
func (s *Store) note(record format.Record) {
	s.advance(record.Op())
	s.log.Append(record)
}

// noteAll is note for adds and deletes.
func (s *Store) noteAll(records []uint64) {
	adds := uint64(0)
	for _, record := range records {
		adds += record & uint64(format.OpAdd)
	}
	s.seq += uint64(len(records))
	s.count += adds
	s.count -= min(s.count, uint64(len(records))-adds)
	s.log.AppendAll(records)
}

func (s *Store) advance(op format.Op) {
	s.seq++
	switch op {
	case format.OpAdd:
		s.count++
	case format.OpDelete:
		s.count -= min(s.count, 1)
	}
}

// StopGrowing lets adds go on beyond the capacity, until they find no slot.
func (s *Store) StopGrowing() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.growAt = math.MaxUint64
}

func (s *Store) hasRoom() bool { return s.refusal == nil && s.log.HasRoom() && !s.memory.exhausted() }

// awaitRoom returns once the log and the memory have room for a change, or with
// the reason why there will be none. It may let go of mu meanwhile.
func (s *Store) awaitRoom() error {
	for s.refusal == nil {
		if !s.log.HasRoom() && s.flushLog() != nil {
			break
		}
		if s.hasRoom() {
			return nil
		}
		s.wakeCheckpointer()
		s.progress.Wait()
	}
	return s.refusal
}

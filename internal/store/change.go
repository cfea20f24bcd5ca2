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
	s.directory.Prefetch([]uint64{fingerprint}) // take the locks while the line is on its way
	s.verifyFor(fingerprint)

	s.mu.Lock()
	defer s.endChanges(debug.SetPanicOnFault(true), &err)
	if op == OpAddIfAbsent {
		op, err = format.OpAdd, s.requireAbsent(fingerprint)
	}
	if err == nil {
		_, err = s.apply([]uint64{uint64(format.NewRecord(op, fingerprint))})
	}
	if s.opts.SyncWrites && (err == nil || err == ErrPresent) { //nolint:errorlint // it is not wrapped
		err = cmp.Or(s.commit(), err) // one who finds a key may act on it, like the one who added it
	}
	return err
}

// verifyFor spares other writers the wait for a cold segment.
func (s *Store) verifyFor(fingerprint uint64) {
	if s.reading.unverified.Load() > 0 {
		s.verified(s.directory.Place(fingerprint).Table)
	}
}

// requireAbsent waits for room first, so that mu stays held from its lookup to the add. It
// leaves a segment that has a fault to the add, which words that.
func (s *Store) requireAbsent(fingerprint uint64) error {
	if err := s.awaitRoom(); err != nil {
		return err
	}
	verdict := s.Probe(fingerprint)
	present := verdict == table.Present
	if verdict == table.Undecided {
		p := s.directory.Place(fingerprint)
		state := s.read(p.Table, func() { present = s.table(p.Table).Contains(p.Bucket, p.Remainder) }).state()
		present = present && state == Sound || state == Lost
	}
	if present {
		return ErrPresent
	}
	return nil
}

// BatchRecords is how many records Apply takes at most, which bounds how long others wait.
const BatchRecords = 256

// Apply applies the format.Records of adds and deletes in order, until one fails, and returns
// how many did not. It leaves SyncWrites to the caller.
func (s *Store) Apply(records []uint64) (done int, err error) {
	s.readAhead(records, recordShift)
	s.mu.Lock()
	defer s.endChanges(debug.SetPanicOnFault(true), &err)
	return s.apply(records)
}

// apply leaves to the editor as many records as it takes, and then sees to the next itself.
// The caller holds mu.
func (s *Store) apply(records []uint64) (done int, _ error) {
	for done < len(records) {
		if s.routine && s.refusal == nil && s.count < s.growAt {
			rest := records[done:]
			rest = rest[:min(uint64(min(len(rest), s.log.Room())), s.growAt-s.count)]
			rest = rest[:s.editor.Apply(&s.directory, rest, s.seq)]
			if s.editor.Editing = noSegment; !s.canary.alive() {
				return done, s.failOn(cmp.Or(s.Overwritten(), errFlickered))
			}
			for _, record := range rest {
				s.advance(format.Record(record).Op())
				s.log.Append(format.Record(record))
			}
			if done += len(rest); done == len(records) {
				break
			}
		} else if done%fetchedRecords == 0 && len(records) > 1 {
			s.prefetch(records[done:])
		}
		if err := s.change(format.Record(records[done])); err != nil {
			return done, err
		}
		done++
	}
	return done, nil
}

const (
	recordShift = 2 // bits below a record's fingerprint
	// fetchedRecords is how many have their memory fetched side by side.
	fetchedRecords = 64
	noSegment      = -1
)

func (s *Store) prefetch(records []uint64) {
	var buf [fetchedRecords]uint64
	fingerprints := buf[:min(len(records), len(buf))]
	for i := range fingerprints {
		fingerprints[i] = records[i] >> recordShift
	}
	s.directory.Prefetch(fingerprints)
}

// endChanges lets go of mu, and makes an error of a fault in the mapping.
func (s *Store) endChanges(fatalFaults bool, err *error) {
	debug.SetPanicOnFault(fatalFaults)
	if p := recover(); p != nil {
		i := s.editor.Editing
		why := s.explain(max(i, 0), p)
		if s.editor.Editing = noSegment; i != noSegment {
			g := s.segment(i)
			g.unlock(s.giveUp(i, g.peek()&^writing, why))
		}
		*err = s.failOn(why)
	}
	s.mu.Unlock()
}

// giveUp ends all writing, as segment i may be half changed. The caller holds mu and the
// latch, which it must unlock with the stamp that this returns.
func (s *Store) giveUp(i int, held stamp, why error) stamp {
	s.faults.set(i, why)
	_ = s.failOn(s.SegmentError(i, why))
	return held.as(Unreadable)
}

// StopGrowing lets adds go on beyond the capacity, until they find no slot.
func (s *Store) StopGrowing() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.growAt = math.MaxUint64
}

// change applies and logs one operation, or fails and does neither. The caller
// holds mu.
func (s *Store) change(record format.Record) error {
	op, fingerprint := record.Op(), record.Fingerprint()
	p := s.directory.Place(fingerprint)
	g := s.verified(p.Table)
	if s.refusal != nil || !s.log.HasRoom() || s.memory.exhausted() {
		if err := s.awaitRoom(); err != nil {
			return err
		}
	}
	if op == format.OpAdd && s.count >= s.growAt {
		return ErrAtCapacity
	}
	held := g.lock()
	s.editor.Editing = p.Table
	state, outcome := held.state(), table.Stuck
	if state == Sound {
		outcome = s.edit(g, op, p, s.seq+1)
	}
	s.editor.Editing = noSegment
	g.unlock(held)

	switch {
	case !s.canary.alive():
		return s.failOn(cmp.Or(s.Overwritten(), errFlickered))
	case outcome == table.Changed:
	case state == Damaged, state == Unreadable:
		return s.SegmentError(p.Table, s.faults.of(p.Table))
	case outcome == table.Full:
		return ErrFull
	case outcome == table.NotFound:
		return ErrNotFound
	default:
		op = format.OpNone
	}
	s.advance(op)
	s.log.Append(format.NewRecord(op, fingerprint))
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

// advance counts an operation that succeeded.
func (s *Store) advance(op format.Op) {
	s.seq++
	switch op {
	case format.OpAdd:
		s.count++
	case format.OpDelete:
		s.count -= min(s.count, 1)
	}
}

// awaitRoom returns once the log and the memory have room for a change, or with
// the reason why there will be none. It may let go of mu meanwhile.
func (s *Store) awaitRoom() error {
	for s.refusal == nil {
		if !s.log.HasRoom() && s.flushLog() != nil {
			break
		}
		if s.log.HasRoom() && !s.memory.exhausted() {
			return nil
		}
		s.wakeCheckpointer()
		s.progress.Wait()
	}
	return s.refusal
}

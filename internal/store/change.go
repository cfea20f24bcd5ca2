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
	p := s.directory.Place(fingerprint)
	g := s.verified(p.Table)

	s.mu.Lock()
	defer s.endChanges(debug.SetPanicOnFault(true), &err)
	if op == OpAddIfAbsent {
		op, err = format.OpAdd, s.requireAbsent(fingerprint, p)
	}
	if err == nil {
		err = s.change(op, fingerprint, p, g)
	}
	if s.opts.SyncWrites && (err == nil || err == ErrPresent) { //nolint:errorlint // it is not wrapped
		err = cmp.Or(s.commit(), err) // one who finds a key may act on it, like the one who added it
	}
	return err
}

// requireAbsent waits for room first, so that mu stays held from its lookup to the add. It
// leaves a segment that has a fault to the add, which words that.
func (s *Store) requireAbsent(fingerprint uint64, p table.Place) error {
	if err := s.awaitRoom(); err != nil {
		return err
	}
	verdict := s.Probe(fingerprint)
	present := verdict == table.Present
	if verdict == table.Undecided {
		state := s.read(p.Table, func() { present = s.table(p.Table).Contains(p.Bucket, p.Remainder) }).state()
		present = present && state == Sound || state == Lost
	}
	if present {
		return ErrPresent
	}
	return nil
}

// BatchRecords is how many records of a batch have their memory fetched side by side.
const BatchRecords = 64

// Apply applies up to BatchRecords adds and deletes in order, until one fails, and returns
// how many did not. It leaves SyncWrites to the caller.
func (s *Store) Apply(records []format.Record) (done int, err error) {
	s.prefetch(records)
	s.mu.Lock()
	defer s.endChanges(debug.SetPanicOnFault(true), &err)
	for ; done < len(records); done++ {
		record := records[done]
		p := s.directory.Place(record.Fingerprint())
		if err := s.change(record.Op(), record.Fingerprint(), p, s.verified(p.Table)); err != nil {
			return done, err
		}
	}
	return done, nil
}

func (s *Store) prefetch(records []format.Record) {
	var buf [BatchRecords]uint64
	fingerprints := buf[:len(records)]
	for i, record := range records {
		fingerprints[i] = record.Fingerprint()
	}
	s.readAhead(fingerprints)
	s.directory.Prefetch(fingerprints)
}

// endChanges lets go of mu, and makes an error of a fault in the mapping.
func (s *Store) endChanges(fatalFaults bool, err *error) {
	debug.SetPanicOnFault(fatalFaults)
	if p := recover(); p != nil {
		g, why := s.segment(s.editing), s.explain(s.editing, p)
		if !s.latched {
			s.held = g.lock()
		}
		s.latched = false
		g.unlock(s.giveUp(s.editing, s.held, why))
		*err = s.failure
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
func (s *Store) change(op format.Op, fingerprint uint64, p table.Place, g segment) error {
	if s.refusal != nil || !s.log.HasRoom() || s.memory.exhausted() {
		if err := s.awaitRoom(); err != nil {
			return err
		}
	}
	if op == format.OpAdd && s.count >= s.growAt {
		return ErrAtCapacity
	}
	held := g.lock()
	s.editing, s.held, s.latched = p.Table, held, true
	state, outcome := held.state(), table.Stuck
	if state == Sound {
		outcome = s.edit(g, op, p, s.seq+1)
	}
	alive := s.canary.alive()
	s.latched = false
	g.unlock(held)

	switch {
	case !alive:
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
		outcome = s.editor.Add(t, &g.tally, p.Bucket, p.Remainder)
	} else {
		outcome = s.editor.Delete(t, &g.tally, p.Bucket, p.Remainder)
	}
	if outcome == table.Changed {
		g.seq = seq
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

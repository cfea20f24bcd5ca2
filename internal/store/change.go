package store

import (
	"math"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// Change adds or deletes a fingerprint.
func (s *Store) Change(op format.Op, fingerprint uint64) error {
	s.directory.Prefetch([]uint64{fingerprint}) // take the locks while the line is on its way
	p := s.directory.Place(fingerprint)
	g := s.verified(p.Table)

	s.mu.Lock()
	err := s.change(op, fingerprint, p, g)
	if err == nil && s.opts.SyncWrites {
		err = s.syncTo(s.seq)
	}
	s.mu.Unlock()
	return err
}

// Apply applies adds and deletes in order, up to the first that fails, and returns
// how many did not. It leaves SyncWrites to the caller.
func (s *Store) Apply(records []format.Record) (done int, err error) {
	s.prefetch(records)
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, record := range records {
		p := s.directory.Place(record.Fingerprint())
		if err := s.change(record.Op(), record.Fingerprint(), p, s.verified(p.Table)); err != nil {
			return i, err
		}
	}
	return len(records), nil
}

// BatchRecords is how many records of a batch have their memory fetched side by side.
const BatchRecords = 64

func (s *Store) prefetch(records []format.Record) {
	var fingerprints [BatchRecords]uint64
	records = records[:min(len(records), len(fingerprints))]
	for i, record := range records {
		fingerprints[i] = record.Fingerprint()
	}
	s.directory.Prefetch(fingerprints[:len(records)])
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
	state, outcome := held.state(), table.Stuck
	if state == Sound {
		outcome = s.edit(g, op, p, s.seq+1)
	}
	g.unlock(held)

	switch {
	case outcome == table.Changed:
	case state == Damaged:
		return s.DamageError(p.Table, s.faults.of(p.Table))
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
	s.noteTouched(g) // even an operation that fails may have moved free slots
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

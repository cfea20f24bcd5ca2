package writer

import (
	"cmp"
	"math"
	"runtime/debug"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/segments"
)

// OpAddIfAbsent is an add that fails with ErrPresent where a lookup would say "maybe". It is
// for Change alone, and is logged as an ordinary add.
const OpAddIfAbsent = format.OpNone + 1

// Change adds or deletes a fingerprint.
func (w *Writer) Change(op format.Op, fingerprint uint64) (err error) {
	w.segments.Prepare(fingerprint) // take the locks while the lines are on their way
	w.mu.Lock()
	fatal, faulted := debug.SetPanicOnFault(true), true
	defer func() {
		if debug.SetPanicOnFault(fatal); faulted {
			err = w.failOn(w.editor.Abort(recover()))
		}
		w.mu.Unlock()
	}()

	if !w.hasRoom() {
		err = w.awaitRoom() // mu stays held from here on, as an OpAddIfAbsent needs
	}
	if op == OpAddIfAbsent && err == nil {
		op, err = format.OpAdd, w.requireAbsent(fingerprint)
	}
	record, done := format.NewRecord(op, fingerprint), 0
	if err == nil && w.editor.HasRoutine() && w.count < w.growAt {
		if done, err = w.editor.Routine([]uint64{uint64(record)}, w.seq); err != nil {
			err = w.failOn(err)
		}
	}
	switch {
	case err != nil:
	case done == 1:
		w.note(record)
	default:
		err = w.change(record)
	}
	if w.opts.SyncWrites && (err == nil || err == ErrPresent) { //nolint:errorlint // it is not wrapped
		err = cmp.Or(w.commit(), err) // one who finds a key may act on it, like the one who added it
	}
	faulted = false
	return err
}

// requireAbsent fails with ErrPresent where a lookup would say "maybe". The caller holds mu.
func (w *Writer) requireAbsent(fingerprint uint64) error {
	present, err := w.editor.Has(fingerprint)
	if err != nil {
		return w.failOn(err)
	} else if present {
		return ErrPresent
	}
	return nil
}

// BatchRecords is how many records Apply should get at most, as others wait meanwhile.
const BatchRecords = 256

// Apply applies the format.Records of adds and deletes in order, until one fails, and returns
// how many did not. It leaves SyncWrites to the caller.
func (w *Writer) Apply(records []uint64) (done int, err error) {
	w.segments.PrepareAll(records)
	w.mu.Lock()
	defer w.mu.Unlock()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = w.failOn(w.editor.Abort(p))
		}
	}()
	// The editor's kernel takes as many as it can, and then the next is seen to here.
	for declined := false; done < len(records); {
		if !w.hasRoom() {
			if err := w.awaitRoom(); err != nil {
				return done, err
			}
		}
		routine := w.editor.HasRoutine()
		if routine && !declined && w.count < w.growAt {
			offered := records[done:][:min(uint64(min(len(records)-done, w.log.Room())), w.growAt-w.count)]
			made, err := w.editor.Routine(offered, w.seq)
			if err != nil {
				return done, w.failOn(err)
			}
			w.noteAll(offered[:made])
			done, declined = done+made, made < len(offered)
			continue
		}
		if !routine && done%segments.FetchedRecords == 0 {
			w.editor.Fetch(records[done:])
		}
		if err := w.change(format.Record(records[done])); err != nil {
			return done, err
		}
		done, declined = done+1, false
	}
	return done, nil
}

// change applies and logs one operation, or fails and does neither. The caller holds mu, and
// has made sure of room.
func (w *Writer) change(record format.Record) error {
	if record.Op() == format.OpAdd && w.count >= w.growAt {
		return ErrAtCapacity
	}
	switch outcome, err := w.editor.Edit(record, w.seq+1); {
	case err != nil:
		return w.failOn(err)
	case outcome == segments.Changed:
	case outcome == segments.Refused:
		return w.segments.FaultAt(record.Fingerprint())
	case outcome == segments.Full:
		return ErrFull
	case outcome == segments.NotFound:
		return ErrNotFound
	default:
		record = format.NewRecord(format.OpNone, record.Fingerprint())
	}
	w.note(record)
	return nil
}

// Contains is that of the segments, and then lets the policy clean up, if that means no waiting.
func (w *Writer) Contains(fingerprint uint64) (maybe, gone bool) {
	maybe, gone = w.segments.Contains(fingerprint)
	if w.tidies && w.mu.TryLock() {
		defer w.mu.Unlock()
		if w.refusal == nil && !w.segments.Memory().Exhausted() {
			_ = w.failOn(w.editor.Tidy(fingerprint)) // the next change will report it
		}
	}
	return maybe, gone
}

// note counts and logs an operation that succeeded.
func (w *Writer) note(record format.Record) {
	w.advance(record.Op())
	w.log.Append(record)
}

// noteAll is note for adds and deletes.
func (w *Writer) noteAll(records []uint64) {
	adds := uint64(0)
	for _, record := range records {
		adds += record & uint64(format.OpAdd)
	}
	w.seq += uint64(len(records))
	w.count += adds
	w.count -= min(w.count, uint64(len(records))-adds)
	w.log.AppendAll(records)
}

func (w *Writer) advance(op format.Op) {
	w.seq++
	switch op {
	case format.OpAdd:
		w.count++
	case format.OpDelete:
		w.count -= min(w.count, 1)
	}
}

// StopGrowing lets adds go on beyond the capacity, until they find no slot.
func (w *Writer) StopGrowing() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.growAt = math.MaxUint64
}

func (w *Writer) hasRoom() bool {
	return w.refusal == nil && w.log.HasRoom() && !w.segments.Memory().Exhausted()
}

// awaitRoom returns once the log and the memory have room for a change, or with
// the reason why there will be none. It may let go of mu meanwhile.
func (w *Writer) awaitRoom() error {
	for w.refusal == nil {
		if !w.log.HasRoom() && w.flushLog() != nil {
			break
		}
		if w.hasRoom() {
			return nil
		}
		w.wakeCheckpointer()
		w.progress.Wait()
	}
	return w.refusal
}

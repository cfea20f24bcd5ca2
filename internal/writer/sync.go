package writer

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/filterfile"
)

// Sync makes all operations so far durable.
func (w *Writer) Sync() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.failure != nil {
		return w.failure
	}
	return w.commit()
}

// commit is syncTo for all operations so far, and makes sure that the next Open would find
// them. The caller holds mu.
func (w *Writer) commit() error {
	seq, idle := w.at.Seq, w.synced == w.at.Seq
	if err := w.syncTo(seq); err != nil {
		return err
	}
	if errors.Is(w.refusal, filterfile.ErrDisplaced) {
		return w.refusal
	}
	// Those who shared an fsync share one look, and whoever froze the writer looks itself.
	if w.refusal != nil || !idle && w.namesChecked >= seq {
		return nil
	}
	err := cmp.Or(w.checkHeader(w.checkpointer.logHeader.LogID), w.checkNames())
	if err == nil {
		w.namesChecked = w.synced
	} else if errors.Is(err, filterfile.ErrDisplaced) {
		w.refusal = err
		w.progress.Broadcast()
	}
	return err
}

// syncTo returns once the first seq operations are durable. The caller holds mu,
// which is let go meanwhile.
//
// This is a group commit. Whoever finds no fsync under way starts one for all
// operations so far. Those who come during it wait, and share the next.
func (w *Writer) syncTo(seq uint64) error {
	for w.synced < seq {
		switch {
		case w.failure != nil:
			return w.failure
		case w.syncing:
			w.progress.Wait()
		default:
			w.syncLog()
		}
	}
	return nil
}

// syncLog makes all operations so far durable, or else the writer fails. The caller holds mu, which is let go meanwhile.
func (w *Writer) syncLog() {
	upTo, err := w.at.Seq, w.flushLog()
	if err == nil {
		err = w.syncAlone(func() error { return w.log.Sync(upTo) })
	}
	if err == nil {
		w.synced = upTo
	}
}

// syncAlone runs something that syncs the log's file, while nothing else does. The
// system reports a failed write to only one of two fsyncs that overlap, and the other
// would claim a false success. The caller holds mu, which is let go meanwhile.
func (w *Writer) syncAlone(sync func() error) error {
	for w.syncing {
		w.progress.Wait()
	}
	if w.failure != nil {
		return w.failure
	}
	w.syncing = true
	w.mu.Unlock()
	err := sync()
	w.mu.Lock()
	w.syncing = false
	w.progress.Broadcast()
	return w.failOn(err)
}

// flushLog writes out the log's buffer. The caller holds mu.
func (w *Writer) flushLog() error {
	if err := w.failOn(w.log.Flush()); err != nil {
		return err
	}
	if w.checkpointDue() {
		w.wakeCheckpointer()
	}
	return nil
}

// failOn stops all writing for good if err is not nil, and returns the first
// such error. After a failed fsync the system may have dropped the pages and
// marked them clean, so a retry would report a false success. The caller holds mu.
func (w *Writer) failOn(err error) error {
	if err != nil && w.failure == nil {
		w.failure = fmt.Errorf("changes are refused until the filter is reopened: %w", err)
		w.refusal = w.failure
		w.progress.Broadcast()
	}
	return w.failure
}

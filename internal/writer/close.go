package writer

import (
	"cmp"
	"errors"

	"github.com/graveyard-filter/graveyard/internal/filterfile"
)

// Freeze makes all operations so far durable, and has further changes return
// ErrFrozen. Lookups go on. If it fails, the writer is as it was, or has failed.
func (w *Writer) Freeze() error {
	w.mu.Lock()
	err := w.refusal
	if err == nil {
		w.refusal = ErrFrozen
		w.progress.Broadcast()
	}
	w.mu.Unlock()
	w.stopBackground()

	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil {
		err = w.syncTo(w.seq)
	}
	for w.syncing { // only after a failure, but the log may be closed next
		w.progress.Wait()
	}
	return cmp.Or(w.failure, err)
}

// Thaw undoes a Freeze that succeeded.
func (w *Writer) Thaw() {
	var err error
	if w.file.Header.LogID == 0 { // see finishForLinks
		if err = w.checkNames(); err == nil {
			err = w.startLog()
		}
	}
	w.mu.Lock()
	w.refusal = w.failOn(err)
	w.mu.Unlock()
	w.startBackground()
}

// Close writes all changes to the file and removes the log. After a failure it
// leaves both as they are, for the next Open to recover.
//
// A file that has lost its name may live on under another, so it gets the changes too. But
// Close then fails, and leaves alone whatever has the log's name.
func (w *Writer) Close() error {
	if w.opts.ReadOnly {
		return w.release()
	}
	err := w.Freeze()
	if err == nil || errors.Is(err, filterfile.ErrDisplaced) && w.segments.Overwritten() == nil {
		err = cmp.Or(w.finalCheckpoint(), err)
	}
	if err == nil {
		err = w.checkFile()
	}
	if err == nil {
		err = w.removeLog()
	}
	return errors.Join(err, w.release())
}

// Discard is Close for a file that no one wants any more. It writes nothing.
func (w *Writer) Discard() {
	w.mu.Lock()
	w.refusal = ErrClosed
	w.progress.Broadcast()
	w.mu.Unlock()
	w.stopBackground()
	_ = w.release()
}

// release turns lookups away, and closes all that is still open.
func (w *Writer) release() error {
	errs := []error{w.segments.Close()}
	if !w.released {
		w.released = true
		errs = append(errs, w.file.Close())
	}
	if w.logFile != nil {
		errs = append(errs, w.logFile.Close())
		w.logFile = nil
	}
	return errors.Join(errs...)
}

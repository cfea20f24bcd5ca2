package store

import (
	"cmp"
	"errors"
	"slices"
)

// Freeze makes all operations so far durable, and has further changes return
// ErrFrozen. Lookups go on. If it fails, the store is as it was, or has failed.
func (s *Store) Freeze() error {
	s.mu.Lock()
	err := s.refusal
	if err == nil {
		s.refusal = ErrFrozen
		s.progress.Broadcast()
	}
	s.mu.Unlock()
	s.stopBackground()

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		err = s.syncTo(s.seq)
	}
	for s.syncing { // only after a failure, but the log may be closed next
		s.progress.Wait()
	}
	return cmp.Or(s.failure, err)
}

// Thaw undoes a Freeze that succeeded.
func (s *Store) Thaw() {
	var err error
	if s.file.Header.LogID == 0 { // see finishForLinks
		if err = s.checkNames(); err == nil {
			err = s.startLog()
		}
	}
	s.mu.Lock()
	s.refusal = s.failOn(err)
	s.mu.Unlock()
	s.startBackground()
}

// Close writes all changes to the file and removes the log. After a failure it
// leaves both as they are, for the next Open to recover.
//
// A file that has lost its name may live on under another, so it gets the changes too. But
// Close then fails, and leaves alone whatever has the log's name.
func (s *Store) Close() error {
	if s.opts.ReadOnly {
		return s.release()
	}
	err := s.Freeze()
	if err == nil || errors.Is(err, ErrDisplaced) && s.Overwritten() == nil {
		err = cmp.Or(s.finalCheckpoint(), err)
	}
	if err == nil {
		err = s.checkFile()
	}
	if err == nil {
		err = s.removeLog()
	}
	return errors.Join(err, s.release())
}

// Discard is Close for a file that no one wants any more. It writes nothing.
func (s *Store) Discard() {
	s.mu.Lock()
	s.refusal = ErrClosed
	s.progress.Broadcast()
	s.mu.Unlock()
	s.stopBackground()
	_ = s.release()
}

// release turns lookups away, and closes all that is still open.
func (s *Store) release() error {
	var errs []error
	for i := range s.segments {
		g := s.segment(i)
		g.unlock(g.lock().as(closed))
	}
	if !s.released {
		s.released = true
		s.memory.leaveBudget()
		s.stopUsingAddresses()
		for _, m := range slices.Concat(s.mappings, s.canaryMappings) {
			errs = append(errs, m.Close())
		}
		errs = append(errs, s.file.Close())
	}
	if s.logFile != nil {
		errs = append(errs, s.logFile.Close())
		s.logFile = nil
	}
	return errors.Join(errs...)
}

// stopUsingAddresses comes before the mappings are closed. Only a probe may still read them.
func (s *Store) stopUsingAddresses() {
	_ = s.Overwritten() // one last look
	s.faults.mu.Lock()
	s.faults.unmapped = true
	s.faults.mu.Unlock()
	s.reading.mu.Lock()
	s.reading.unmapped = true
	s.reading.mu.Unlock()
}

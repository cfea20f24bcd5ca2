package store

import "fmt"

// Sync makes all operations so far durable.
func (s *Store) Sync() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.opts.ReadOnly {
		return nil
	}
	if s.failure != nil {
		return s.failure
	}
	return s.syncTo(s.seq)
}

// syncTo returns once the first seq operations are durable. The caller holds mu,
// which is let go meanwhile.
//
// This is a group commit. Whoever finds no fsync under way starts one for all
// operations so far. Those who come during it wait, and share the next.
func (s *Store) syncTo(seq uint64) error {
	for s.synced < seq {
		switch {
		case s.failure != nil:
			return s.failure
		case s.syncing:
			s.progress.Wait()
		case s.flushLog() == nil:
			s.syncLog()
		}
	}
	return nil
}

func (s *Store) syncLog() {
	upTo := s.seq
	s.syncing = true
	s.mu.Unlock()
	err := s.log.Sync(upTo)
	s.mu.Lock()
	s.syncing = false
	if s.failOn(err) == nil {
		s.synced = upTo
	}
	s.progress.Broadcast()
}

// flushLog writes out the log's buffer. The caller holds mu.
func (s *Store) flushLog() error {
	if err := s.failOn(s.log.Flush()); err != nil {
		return err
	}
	if s.checkpointDue() {
		s.wakeCheckpointer()
	}
	return nil
}

// failOn stops all writing for good if err is not nil, and returns the first
// such error. After a failed fsync the system may have dropped the pages and
// marked them clean, so a retry would report a false success. The caller holds mu.
func (s *Store) failOn(err error) error {
	if err != nil && s.failure == nil {
		s.failure = fmt.Errorf("changes are refused until the filter is reopened: %w", err)
		s.refusal = s.failure
		s.progress.Broadcast()
	}
	return s.failure
}

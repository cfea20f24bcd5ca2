package store

import (
	"cmp"
	"errors"
	"fmt"
)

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
	return s.commit()
}

// commit is syncTo for all operations so far, and makes sure that the next Open would find
// them. The caller holds mu.
func (s *Store) commit() error {
	seq, idle := s.seq, s.synced == s.seq
	if err := s.syncTo(seq); err != nil {
		return err
	}
	if errors.Is(s.refusal, ErrDisplaced) {
		return s.refusal
	}
	// Those who shared an fsync share one look, and whoever froze the store looks itself.
	if s.refusal != nil || !idle && s.inPlace >= seq {
		return nil
	}
	err := cmp.Or(s.checkHeader(s.logHeader.LogID), s.checkNames())
	if err == nil {
		s.inPlace = s.synced
	} else if errors.Is(err, ErrDisplaced) {
		s.refusal = err
		s.progress.Broadcast()
	}
	return err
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
			if upTo := s.seq; s.syncAlone(func() error { return s.log.Sync(upTo) }) == nil {
				s.synced = upTo
			}
		}
	}
	return nil
}

// syncAlone runs something that syncs the log's file, while nothing else does. The
// system reports a failed write to only one of two fsyncs that overlap, and the other
// would claim a false success. The caller holds mu, which is let go meanwhile.
func (s *Store) syncAlone(sync func() error) error {
	for s.syncing {
		s.progress.Wait()
	}
	if s.failure != nil {
		return s.failure
	}
	s.syncing = true
	s.mu.Unlock()
	err := sync()
	s.mu.Lock()
	s.syncing = false
	s.progress.Broadcast()
	return s.failOn(err)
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

package store

import (
	"cmp"
	"sync"
	"time"
)

// background is the goroutines of a writable store: one for checkpoints, and one
// for timed syncs. If either fails, the store refuses the next change.
type background struct {
	wake    chan struct{}
	stop    chan struct{} // nil while they are not running
	running sync.WaitGroup
}

func (s *Store) startBackground() {
	stop := make(chan struct{})
	s.stop = stop
	s.running.Go(func() { s.runCheckpoints(stop) })
	if interval := cmp.Or(s.opts.SyncInterval, time.Second); interval > 0 && !s.opts.SyncWrites {
		s.running.Go(func() { s.runSyncs(interval, stop) })
	}
}

func (s *Store) stopBackground() {
	if s.stop != nil {
		close(s.stop)
		s.running.Wait()
		s.stop = nil
	}
}

func (b *background) wakeCheckpointer() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

func (s *Store) runCheckpoints(stop <-chan struct{}) {
	for {
		s.mu.Lock()
		due := s.refusal == nil && s.checkpointDue()
		if !due {
			s.progress.Broadcast() // a change may be waiting for memory, whose limit has since risen
		}
		s.mu.Unlock()
		if due && s.checkpoint() == nil {
			continue
		}
		select {
		case <-stop:
			return
		case <-s.wake:
		}
	}
}

func (s *Store) runSyncs(interval time.Duration, stop <-chan struct{}) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-stop:
			return
		case <-ticker.C:
			_ = s.Sync() // the store remembers a failure, and that its file is gone
		}
	}
}

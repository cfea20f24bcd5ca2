package storefilter

import (
	"context"
	"sync/atomic"
)

// signals are how other goroutines talk to the reconciler and the watcher.
type signals struct {
	// To the reconciler.
	changed    signal // a round is due in time
	urgent     signal // a round is due now, unless the last one has failed
	starved    signal // a round is due now in any case, to give up the files
	requests   chan *request
	condemned  atomic.Bool // there has been a second mismatch, so no mirror may be built
	unsurveyed atomic.Bool // the tables have changed since the last survey began
	linked     atomic.Bool // the tables' stamps have changed

	// To the watcher.
	watch    signal                             // a generation needs its date
	disk     signal                             // the store is about to write
	hasFiles atomic.Bool                        // the folder has, or is about to have, space to give up
	cancel   atomic.Pointer[context.CancelFunc] // ends the latest round
}

func (s *signals) init() {
	for _, c := range []*signal{&s.changed, &s.urgent, &s.starved, &s.watch, &s.disk} {
		*c = make(signal, 1)
	}
	s.requests = make(chan *request)
}

// A signal stays set until it is received.
type signal chan struct{}

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// dropUrgent takes back the round that the generations have asked for, but not one that a doubt has.
func (s *shared) dropUrgent() {
	select {
	case <-s.signals.urgent:
		if s.status.doubted.Load() {
			s.signals.urgent.send()
		}
	default:
	}
}

// A request asks for a round that begins later, and that succeeds or meets an obstacle.
type request struct {
	ctx    context.Context
	answer chan error
}

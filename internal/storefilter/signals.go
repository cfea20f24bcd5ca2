package storefilter

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/bulk"
)

// ErrClosed means that the store was closed.
var ErrClosed = errors.New("the store is closed")

// signals are how other goroutines and the reconciler talk.
type signals struct {
	changed  chan struct{} // a round is due in time
	urgent   chan struct{} // a round is due now
	requests chan *request
	doubted  *atomic.Bool // a key was denied, so nothing in the folder can be trusted

	stop    context.CancelFunc
	stopped chan *reconciler // it hands itself over to Close, and closes this
	gone    chan struct{}    // closed when it answers no more requests
}

// A request asks for the filter to be in use after a round that begins later.
type request struct {
	ctx    context.Context
	answer chan error
}

func newSignals() signals {
	return signals{
		changed: make(chan struct{}, 1), urgent: make(chan struct{}, 1), requests: make(chan *request), doubted: new(atomic.Bool),
		stopped: make(chan *reconciler, 1), gone: make(chan struct{}),
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (s *signals) hurry() { signal(s.urgent) }

// Wait returns once the filter is in use, and reflects every flush and compaction so
// far. It waits through faults that may pass, and fails at once on an obstacle.
func (f *Filter) Wait(ctx context.Context) error {
	r := &request{ctx, make(chan error, 1)}
	for requests := f.requests; ; {
		select {
		case requests <- r:
			requests = nil
		case err := <-r.answer:
			return err
		case <-f.gone:
			return ErrClosed
		case <-ctx.Done():
			if reason := f.Stats().Reason; reason != "" {
				return fmt.Errorf("%w, and the filter stands aside: %s", ctx.Err(), reason)
			}
			return ctx.Err()
		}
	}
}

// Verify scans the store, and fails on a key that the filter denies. The filter then
// stands aside, and is made anew from the tables.
func (f *Filter) Verify(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return f.db.Keys(nil, cancellable(ctx, func(key []byte) error {
		// The scan may see a key that has since been deleted, and then come back.
		for range 3 {
			if f.Lookup(key) != No {
				return nil
			}
			if live, err := f.db.Has(key); !live {
				return err
			}
		}
		f.doubted.Store(true)
		f.served.Store(nil)
		f.hurry()
		return fmt.Errorf("the filter denies the key %q, which the store has", key)
	}))
}

// cancellable returns fn, but with a look at ctx every so many keys.
func cancellable(ctx context.Context, fn func(key []byte) error) func(key []byte) error {
	calls := 0
	return func(key []byte) error {
		if calls++; calls%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		return fn(key)
	}
}

// until stops work on a whole file when ctx is done.
func until(ctx context.Context) bulk.Progress { return func(_, _ int64) error { return ctx.Err() } }

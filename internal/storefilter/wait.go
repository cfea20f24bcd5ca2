package storefilter

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
)

// This file has the two calls in which the user has the filter work, in the user's goroutine.

// ErrClosed means that the store was closed.
var ErrClosed = errors.New("the store is closed")

// Wait returns once the filter is in use, and reflects every flush and compaction so
// far. It waits through faults that may pass, and fails at once on an obstacle.
//
// It flushes the store if a generation may hold flushed keys, but only once, since other writers
// can bring that about again. It also flushes whenever nothing else would end a blindness.
func (f *Filter) Wait(ctx context.Context) error {
	const longestPause = 100 * time.Millisecond
	for pause, mayFlush := time.Millisecond, true; ; pause = min(2*pause, longestPause) {
		if err := f.awaitRound(ctx); err != nil || !f.followsWrites() {
			return err
		}
		if status := f.recent.Status(); status.BlindUntilFlush || status.StaleUntilFlush && mayFlush {
			mayFlush = false
			if flushed, err := f.flush(ctx); err != nil {
				return err
			} else if flushed {
				continue
			}
		}
		if f.Stats().InUse {
			return nil
		}
		if _, err := receive(ctx, f, time.After(pause)); err != nil {
			return err
		}
	}
}

func (f *Filter) awaitRound(ctx context.Context) error {
	r := &request{ctx, make(chan error, 1)}
	select {
	case f.signals.requests <- r:
	case <-f.life.stopped:
	case <-ctx.Done():
	}
	answer, err := receive(ctx, f, r.answer)
	if err != nil {
		return err
	}
	return answer
}

func (f *Filter) flush(ctx context.Context) (flushed bool, err error) {
	var done <-chan struct{}
	f.ExpectFlush()
	f.whileOpen(func() { done, err = f.db.Flush() })
	if done == nil || err != nil {
		return false, err
	}
	_, err = receive(ctx, f, done)
	return err == nil, err
}

// receive waits for a value, until ctx is done or the filter is closed.
func receive[T any](ctx context.Context, f *Filter, c <-chan T) (value T, _ error) {
	select {
	case value = <-c:
		return value, nil
	case <-f.life.stopped:
		return value, ErrClosed
	case <-ctx.Done():
		if reason := f.Stats().Reason; reason != "" {
			return value, fmt.Errorf("%w, and the filter stands aside: %s", ctx.Err(), reason)
		}
		return value, ctx.Err()
	}
}

// Verify scans the store, and fails on a key that the filter denies. The filter then
// stands aside, and is made anew from the tables.
func (f *Filter) Verify(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return f.db.Keys(nil, binding.Cancellable(ctx, func(key []byte) error {
		// The scan may see a key that has since been deleted, and then come back.
		for range 3 {
			if f.Lookup(key) != No {
				return nil
			}
			if live, err := f.db.Has(key); !live {
				return err
			}
		}
		unseen := f.recent.BeginUnseen("it has denied a key, which may be in a memtable, and waits for a flush")
		f.signals.doubted.Store(true)
		f.status.served.Store(nil)
		unseen.End()
		f.signals.urgent.send()
		return fmt.Errorf("the filter denies the key %q, which the store has", key)
	}))
}

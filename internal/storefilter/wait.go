package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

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
		if err := f.awaitRound(ctx); err != nil || f.opts.ReadOnly {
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
	case <-f.life.ctx.Done():
	case <-ctx.Done():
	}
	answer, err := receive(ctx, f, r.answer)
	return cmp.Or(err, answer)
}

func (f *Filter) flush(ctx context.Context) (flushed bool, err error) {
	var done <-chan struct{}
	f.ExpectFlush()
	f.whileAlive(func() { done, err = f.db.Flush() })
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
	case <-f.life.ctx.Done():
		return value, f.whyEnded()
	case <-ctx.Done():
		if reason := f.Stats().Reason; reason != "" {
			return value, fmt.Errorf("%w, and the filter stands aside: %s", ctx.Err(), reason)
		}
		return value, ctx.Err()
	}
}

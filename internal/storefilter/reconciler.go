package storefilter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// A round waits for so many times as long as the last one took, within limits. That
	// bounds its share of the processor, and more tables come and go unread meanwhile.
	restFactor       = 30
	minRest, maxRest = 50 * time.Millisecond, 10 * time.Second

	// A round that failed is tried again at once, and then after ever longer.
	minRetry, maxRetry, maxAwaitedRetry = 5 * time.Millisecond, 2 * time.Second, 100 * time.Millisecond

	// checkInterval is the time between looks at what lookups have found wrong.
	checkInterval = time.Second
)

// A reconciler is the goroutine that owns the folder. This file says when its rounds
// run, and round.go what they do.
type reconciler struct {
	*Filter
	mirror       // its folder is nil until it is locked
	audited bool // all the mirror's segments are verified

	waiting []*request
	retry   time.Duration
}

func (r *reconciler) run(ctx context.Context) {
	defer func() {
		r.standAside(obstacle{ErrClosed})
		close(r.gone)
		r.stopped <- r
		close(r.stopped)
	}()
	if r.opts.ReadOnly {
		r.runReadOnly(ctx)
		return
	}
	for ctx.Err() == nil {
		r.takeSignals()
		began := time.Now()
		err := r.contain(func() error { return r.round(ctx, len(r.waiting) > 0) })
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			r.standAside(err)
		}
		_, blocked := errors.AsType[obstacle](err)
		if blocked || err == nil && r.Stats().InUse {
			r.answer(err)
		}
		if took := time.Since(began); err != nil && !blocked || len(r.waiting) > 0 || err == nil && r.recent.Status().Overrun {
			r.backOff(ctx, took, err)
		} else {
			r.retry = 0
			r.rest(ctx, min(max(restFactor*took, minRest), maxRest))
		}
	}
}

func (r *reconciler) runReadOnly(ctx context.Context) {
	err := readOnlyObstacle(r.contain(func() error { return r.readOnlyRound(ctx) }))
	for ctx.Err() == nil {
		if err == nil && r.doubted.Load() {
			err = readOnlyObstacle(errDenied)
		} else if err == nil {
			err = readOnlyObstacle(r.fileFault())
		}
		if err != nil {
			r.standAside(err)
		}
		r.answer(err)
		r.await(ctx, time.After(checkInterval), r.urgent, nil)
	}
}

// contain turns a panic, as from the reader of a damaged table, into a fault.
func (r *reconciler) contain(round func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			if err = fmt.Errorf("panic: %v", p); r.folder != nil {
				r.dropMirror(err)
			}
		}
	}()
	return round()
}

// takeSignals takes all that the round which begins now will serve.
func (r *reconciler) takeSignals() {
	for {
		select {
		case <-r.changed:
		case <-r.urgent:
		case req := <-r.requests:
			r.waiting = append(r.waiting, req)
		default:
			r.waiting = slices.DeleteFunc(r.waiting, func(req *request) bool { return req.ctx.Err() != nil })
			return
		}
	}
}

func (r *reconciler) answer(err error) {
	if err != nil {
		err = fmt.Errorf("the filter stands aside: %w", err)
	}
	for _, req := range r.waiting {
		req.answer <- err
	}
	r.waiting = nil
}

// backOff waits after a round that has not put the filter in use.
func (r *reconciler) backOff(ctx context.Context, took time.Duration, fault error) {
	pause, longest := r.retry, max(maxRetry, restFactor*took)
	if len(r.waiting) > 0 {
		longest = max(maxAwaitedRetry, took)
	}
	r.retry = min(max(2*r.retry, minRetry), time.Hour)
	urgent := r.urgent
	if fault != nil {
		urgent = nil
	}
	r.await(ctx, time.After(min(pause, longest)), urgent, nil)
}

// rest waits until there is work for a round, but for some time at least unless that
// work is urgent.
func (r *reconciler) rest(ctx context.Context, atLeast time.Duration) {
	rested := time.Now().Add(atLeast)
	for {
		switch r.await(ctx, time.After(checkInterval), r.urgent, r.changed) {
		case needed:
			return
		case tablesChanged:
			r.await(ctx, time.After(time.Until(rested)), r.urgent, nil)
			return
		case timedOut:
			if r.folder == nil || r.fileFault() != nil || r.checkLock() != nil {
				return
			}
		}
	}
}

type wakeUp int

const (
	timedOut wakeUp = iota
	tablesChanged
	needed // a round is, at once, or else ctx is done
)

func (r *reconciler) await(ctx context.Context, timeout <-chan time.Time, urgent, changed <-chan struct{}) wakeUp {
	select {
	case <-timeout:
		return timedOut
	case <-changed:
		return tablesChanged
	case req := <-r.requests:
		r.waiting = append(r.waiting, req)
	case <-urgent:
	case <-ctx.Done():
	}
	return needed
}

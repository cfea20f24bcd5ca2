package storefilter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
)

const (
	// A round waits for so many times as long as the last one took, within limits. That
	// bounds its share of the processor, and more tables come and go unread meanwhile.
	restFactor       = 30
	minRest, maxRest = 50 * time.Millisecond, 10 * time.Second

	// While the store is busy with its tables, as in a load, most that a round finds are soon gone again. So it waits
	// on, for up to so many rests in all, unless the rosters that are written meanwhile come to so many bytes.
	busyRests, busyBytes = 4, 128 << 20

	// calm is the least time from Open, or a change of the tables, to a round that no one is waiting
	// for. A program that is done with a store may remove it at once, and we must not create files in it then.
	calm = 100 * time.Millisecond

	// checkInterval is the time between looks at what lookups have found wrong.
	checkInterval = time.Second
)

// A reconciler is the goroutine that owns the folder. This file says when its rounds
// run, and round.go what they do.
type reconciler struct {
	filter *Filter

	folder  *folder.Folder // nil until it is locked
	loaded  bool           // its state has been read
	lostAt  time.Time      // when it was found to be gone, if it was
	audited bool           // all the mirror's segments are verified
	tables  tableNotes
	// lackedRoom says that there has been too little room since the filter was last in use.
	lackedRoom bool

	waiting []*request
	// failures paces rounds that fail one after another. Losses paces the building of a mirror
	// where the one before was lost, which can happen again and again between rounds that succeed.
	failures, losses backoff
	lastLoss         error

	inStore bool // it is in a call of the store
}

func newReconciler(f *Filter) *reconciler { return &reconciler{filter: f, tables: newTableNotes()} }

// run calls roundEnded after each round. The first begins at once if prompt is set.
func (r *reconciler) run(ctx context.Context, prompt bool, roundEnded func()) {
	if !prompt {
		r.await(ctx, calm, nil, nil)
	}
	for ctx.Err() == nil {
		r.takeSignals()
		began, written := time.Now(), r.filter.site.Written()
		err := r.interruptibleRound(ctx)
		took := time.Since(began)
		roundEnded()

		_, blocked := errors.AsType[obstacle](err)
		switch {
		case errors.Is(err, errInterrupted):
		case err == nil || blocked:
			r.answer(err)
			r.failures = backoff{}
			r.rest(ctx, min(max(restFactor*took, minRest), maxRest), blocked)
		default:
			// A table that cannot be read has a backoff of its own, and what its round wrote is of use.
			_, ofTable := errors.AsType[tableError](err)
			r.failures.fail(!ofTable && r.filter.site.Written() > written)
			r.backOff(ctx, took)
		}
	}
}

var errInterrupted = errors.New("the round was interrupted")

// interruptibleRound is a round that the watcher can end. If it fails otherwise, the filter stands aside.
func (r *reconciler) interruptibleRound(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r.filter.signals.cancel.Store(&cancel)
	err := r.contain(func() error { return r.round(ctx, len(r.waiting) > 0) })
	if err != nil && ctx.Err() != nil {
		return errInterrupted
	} else if err != nil {
		r.fail(err)
	}
	return err
}

// runReadOnly is run for a filter that has no writes to follow.
func (r *reconciler) runReadOnly(ctx context.Context) {
	err := r.filter.opts.Obstacle
	if err != nil {
		err = obstacle{err}
	} else {
		err = readOnlyObstacle(r.contain(func() error { return r.readOnlyRound(ctx) }))
	}
	for ctx.Err() == nil {
		if err == nil && r.filter.signals.doubted.Load() {
			err = readOnlyObstacle(errDenied)
		} else if err == nil {
			err = readOnlyObstacle(r.folder.MirrorFault())
		}
		if err != nil {
			r.standAside(err)
		}
		r.answer(err)
		r.await(ctx, checkInterval, r.filter.signals.urgent, nil)
	}
}

// contain turns a panic of our own into a fault. One from within the store goes on, and ends the
// process as it would have in one of the store's goroutines.
func (r *reconciler) contain(round func() error) (err error) {
	defer func() {
		if r.inStore {
			return
		}
		if p := recover(); p != nil {
			if err = fmt.Errorf("panic: %v", p); r.folder != nil {
				r.loseMirror(err)
			}
		}
	}()
	return round()
}

// callStore is the reconciler's only way to the store.
func (r *reconciler) callStore(call func(DB)) {
	r.inStore = true
	call(r.filter.db)
	r.inStore = false // not deferred: it must stay set in a panic
}

// takeSignals takes all that the round which begins now will serve.
func (r *reconciler) takeSignals() {
	for signals := &r.filter.signals; ; {
		select {
		case <-signals.changed:
		case <-signals.urgent:
		case <-signals.starved:
		case req := <-signals.requests:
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

// backOff waits after a round that has failed. Someone who is waiting shortens only the pause
// after a cheap one.
func (r *reconciler) backOff(ctx context.Context, took time.Duration) {
	const awaitedRetry = 100 * time.Millisecond
	failed, pause := time.Now(), r.failures.pause()
	cheap := pause <= maxCheapRetry && r.failures.costly <= 2
	if r.failures.failures > 2 {
		pause = max(pause, min(restFactor*took, maxRest))
	}
	for {
		if cheap && len(r.waiting) > 0 {
			pause = min(pause, max(awaitedRetry, took))
		}
		if r.await(ctx, pause-time.Since(failed), nil, nil) != requested {
			return
		}
		r.waiting = slices.DeleteFunc(r.waiting, func(req *request) bool { return req.ctx.Err() != nil })
	}
}

// rest waits until there is work for a round, but for some time at least unless that
// work is urgent. Behind an obstacle, none is.
func (r *reconciler) rest(ctx context.Context, atLeast time.Duration, blocked bool) {
	rested, written, urgent := time.Now().Add(atLeast), r.filter.site.Written(), r.filter.signals.urgent
	if blocked {
		urgent = nil
	}
	for {
		switch r.await(ctx, checkInterval, urgent, r.filter.signals.changed) {
		case needed, requested:
			return
		case tablesChanged:
			if r.await(ctx, max(time.Until(rested), calm), urgent, nil) == timedOut {
				r.outwaitStore(ctx, rested.Add((busyRests-1)*atLeast), atLeast/busyRests, written, urgent)
			}
			return
		case timedOut:
			if r.folder == nil || r.folder.MirrorFault() != nil || r.folder.CheckLock() != nil {
				return
			}
		}
	}
}

// outwaitStore waits until the store has had no flush or compaction for some time. It stops at a deadline, and once
// the rosters since the site's count was at written take too much room.
func (r *reconciler) outwaitStore(ctx context.Context, deadline time.Time, quiet time.Duration, written uint64, urgent signal) {
	for f := r.filter; ; {
		left, piled := min(quiet-f.collected.idleFor(), time.Until(deadline)), int64(f.site.Written()-written)
		if left <= 0 || piled > min(busyBytes, f.site.Room().Spare()) || r.await(ctx, left, urgent, nil) != timedOut {
			return
		}
	}
}

type wakeUp int

const (
	timedOut wakeUp = iota
	tablesChanged
	requested
	needed // a round is, at once, or else ctx is done
)

// await waits for one of the signals, which may be nil, or for what no one may ignore.
func (r *reconciler) await(ctx context.Context, timeout time.Duration, urgent, changed signal) wakeUp {
	select {
	case <-time.After(timeout):
		return timedOut
	case <-changed:
		return tablesChanged
	case req := <-r.filter.signals.requests:
		r.waiting = append(r.waiting, req)
		return requested
	case <-urgent:
	case <-r.filter.signals.starved:
	case <-ctx.Done():
	}
	return needed
}

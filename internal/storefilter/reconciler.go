package storefilter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/pace"
)

const (
	// checkInterval is the time between looks at the mirror's faults and at the folder's lock.
	checkInterval = time.Second
	// lastSurveyTime is how long the survey at Close may take.
	lastSurveyTime = 250 * time.Millisecond
)

// A reconciler is the goroutine that owns the folder. This file has its loop. Package pace decides when it works,
// round.go and package binding do the work, and remedy.go says what to drop when that fails.
type reconciler struct {
	*shared
	db DB

	folder *folder.Folder  // nil until it is locked
	binder *binding.Binder // nil until its state is read
	lostAt time.Time       // when the folder was found to be gone, if it was

	covered    uint64         // the binder's Changes when the mirror last caught up; 0 if it has not
	audited    *segments.View // the mirror whose segments are all verified
	lackedRoom bool           // there has been too little room since the filter was last in use

	// Losses paces the building of a mirror where the one before was lost. That can happen again and again
	// between rounds that succeed.
	losses   pace.Backoff
	lastLoss error

	history                  pace.History
	events                   pace.Events
	waiting                  []*request
	surveyBegan, surveyEnded time.Time

	inStore bool // it is in a call of the store
}

// run works until ctx is done. It calls caughtUp once the first round has ended, or is known not to be urgent.
func (r *reconciler) run(ctx context.Context, urgent bool, caughtUp func()) {
	r.history = pace.Opened(time.Now())
	r.surveyBetweenRounds(ctx)
	r.events.Urgent = r.events.Urgent || urgent || r.binder != nil && (r.binder.Behind() || r.folder.MidRound() || !r.folder.HasMirror())
	if !r.events.Urgent {
		caughtUp()
	}
	for r.awaitRound(ctx) {
		r.takeSignals()
		began, written := time.Now(), r.site.Written()
		outcome, err := r.interruptibleRound(ctx)
		// A table that cannot be read has a backoff of its own, and what its round wrote is of use.
		if _, ofTable := errors.AsType[binding.TableError](err); outcome == pace.FailedCheap && !ofTable && r.site.Written() > written {
			outcome = pace.FailedCostly
		}
		r.history = r.history.After(outcome, began, time.Now())
		r.status.writeLog()
		caughtUp()
		if outcome == pace.Done || outcome == pace.Blocked {
			r.answer(err)
		}
	}
	if r.signals.unsurveyed.Load() { // so that a closed folder is small too
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSurveyTime)
		defer cancel()
		r.surveyBetweenRounds(ctx)
	}
}

// awaitRound waits until a round is due, and surveys meanwhile. It reports false once ctx is done.
func (r *reconciler) awaitRound(ctx context.Context) bool {
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	for ctx.Err() == nil {
		r.status.writeLog()
		if time.Until(r.nextSurvey()) <= 0 {
			r.surveyBetweenRounds(ctx)
		}
		untilRound := time.Until(r.history.NextRound(r.currentEvents()))
		if untilRound <= 0 {
			return ctx.Err() == nil
		}
		select {
		case <-time.After(min(untilRound, time.Until(r.nextSurvey()), checkInterval)):
		case <-check.C:
			r.events.Faulty = r.folder == nil || r.folder.MirrorFault() != nil || r.folder.CheckLock() != nil
		case <-r.signals.changed:
			if r.events.Changed.IsZero() {
				r.events.Changed = time.Now()
			}
		case <-r.signals.urgent:
			r.events.Urgent = true
		case <-r.signals.starved:
			r.events.Starved = true
		case req := <-r.signals.requests:
			r.waiting = append(r.waiting, req)
		case <-ctx.Done():
		}
	}
	return false
}

// currentEvents adds to the events that were signalled those that must be looked up.
func (r *reconciler) currentEvents() pace.Events {
	e := r.events
	r.waiting = slices.DeleteFunc(r.waiting, func(req *request) bool { return req.ctx.Err() != nil })
	e.Awaited = len(r.waiting) > 0
	running, ended := r.intake.Jobs()
	e.BusyUntil = ended
	if running {
		e.BusyUntil = pace.Never
	}
	return e
}

// takeSignals takes all that the round which begins now will serve.
func (r *reconciler) takeSignals() {
	r.events = pace.Events{}
	for {
		select {
		case <-r.signals.changed:
		case <-r.signals.urgent:
		case <-r.signals.starved:
		case req := <-r.signals.requests:
			r.waiting = append(r.waiting, req)
		default:
			return
		}
	}
}

// answer tells those who are waiting how a round has ended.
func (r *reconciler) answer(err error) {
	if err != nil {
		err = fmt.Errorf("the filter stands aside: %w", err)
	}
	for _, req := range r.waiting {
		req.answer <- err
	}
	r.waiting = nil
}

// interruptibleRound is a round that the watcher can end. If it fails otherwise, the filter stands aside.
func (r *reconciler) interruptibleRound(ctx context.Context) (pace.Outcome, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r.signals.cancel.Store(&cancel)
	err := r.contain(func() error { return r.round(ctx, len(r.waiting) > 0) })
	switch {
	case err == nil:
		return pace.Done, nil
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		return pace.Interrupted, err
	case r.giveUp(err).blocks:
		return pace.Blocked, err
	}
	return pace.FailedCheap, err
}

func (r *reconciler) nextSurvey() time.Time {
	if r.binder == nil {
		return pace.Never
	}
	changed := r.signals.unsurveyed.Load()
	return pace.NextSurvey(r.surveyBegan, r.surveyEnded, changed, changed && r.intake.Piled() > r.binder.Usage().Slack())
}

// survey has the binder survey the tables. It fails with errOvergrown if the folder takes too much even then.
func (r *reconciler) survey(ctx context.Context) error {
	r.signals.unsurveyed.Store(false)
	r.surveyBegan = time.Now()
	err := r.binder.Survey(ctx)
	r.surveyEnded = time.Now()
	if err == nil && r.binder.Usage().Overgrown(r.opts.FalsePositiveRate) {
		return errOvergrown
	}
	return err
}

// surveyBetweenRounds acts on a trouble that a drop mends. It leaves any other to the next round.
func (r *reconciler) surveyBetweenRounds(ctx context.Context) {
	if r.binder == nil {
		return
	}
	err := r.contain(func() error { return r.survey(ctx) })
	if err != nil && remedyFor(r.trouble(err)).mends {
		r.giveUp(err)
		r.events.Urgent = true
	}
	usage := r.binder.Usage()
	r.events.Crowded = usage.Crowded(r.opts.FalsePositiveRate) || usage.Dead > max(r.site.Room().Spare(), 0)
}

// contain turns a panic of our own into an error. One from within the store goes on, and ends the
// process as it would have in one of the store's goroutines.
func (r *reconciler) contain(work func() error) (err error) {
	defer func() {
		if r.inStore {
			return
		}
		if p := recover(); p != nil {
			err = fmt.Errorf("%w: %v", errPanic, p)
		}
	}()
	return work()
}

// callStore is the reconciler's only way to the store.
func (r *reconciler) callStore(call func(DB)) {
	r.inStore = true
	call(r.db)
	r.inStore = false // not deferred: it must stay set in a panic
}

// store returns what a binder needs of the store.
func (r *reconciler) store() binding.Store {
	list := func() (tables []Table, err error) {
		r.callStore(func(db DB) { tables, err = db.Tables() })
		return tables, err
	}
	return binding.Store{Tables: list, Files: r.opts.Files, Split: r.split, Site: r.site}
}

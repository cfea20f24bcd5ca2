package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

var errDenied = errors.New("a key was denied")

// An obstacle is a reason to stand aside that is no fault, so waiting will not help.
type obstacle struct{ error }

func (o obstacle) Unwrap() error { return o.error }

func obstacleIn(tables []Table) error {
	for _, t := range tables {
		if t.Obstacle != "" {
			return obstacle{fmt.Errorf("table %06d %s", t.Number, t.Obstacle)}
		}
	}
	return nil
}

// round brings the filter up to the present, and puts it in use. If someone is waiting for
// it, it does not put off what it otherwise might.
func (r *reconciler) round(ctx context.Context, awaited bool) error {
	if err := r.prepare(awaited); err != nil {
		return err
	}
	f := r.filter
	ticket, horizon := f.recent.Ticket(), f.collected.horizon()
	r.callStore(func(db DB) { f.recent.Date(db.QueueLength) }) // those that the ticket has sealed
	err := r.reconcile(ctx, awaited)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	r.sweepBefore(horizon)
	if err != nil {
		return err
	}
	r.serve(r.folder.State.Covered)
	f.signals.dropUrgent() // Redeem asks again if this round has not been enough
	f.recent.Redeem(ticket)
	if f.signals.linked.Swap(false) {
		r.restamp()
		if err := r.folder.Save(); err != nil {
			return err
		}
	}
	return r.audit(ctx)
}

func (r *reconciler) sweepBefore(horizon uint64) {
	r.folder.Sweep(func() []roster.ID { return r.filter.collected.since(horizon) })
}

// prepare makes sure of the folder, and drops what cannot be trusted or kept.
func (r *reconciler) prepare(awaited bool) error {
	if err := r.attach(awaited); err != nil {
		return err
	}
	r.yieldIfStarved()
	if signals := &r.filter.signals; signals.doubted.Load() {
		r.forgetAll(errDenied)
		if err := r.folder.Save(); err != nil {
			return err
		}
		signals.doubted.Store(false)
	}
	if err := r.folder.MirrorFault(); err != nil {
		r.loseMirror(err)
	}
	return nil
}

// reconcile has the mirror cover a new listing.
func (r *reconciler) reconcile(ctx context.Context, awaited bool) error {
	tables, err := r.bindAll(ctx, awaited)
	if errors.Is(err, errSplitChanged) {
		r.forgetAll(err)
		tables, err = r.bindAll(ctx, awaited)
	}
	if err != nil {
		return err
	}
	refs := make([]roster.Ref, len(tables))
	for i, t := range tables {
		refs[i] = r.folder.State.Bindings[t.Number].Ref
	}
	// A mirror that turns out to be spoilt is built again in the same round.
	if err := r.resume(ctx); err != nil && (ctx.Err() != nil || r.folder.State.HasMirror()) {
		return err
	}
	return r.cover(ctx, refs, awaited)
}

// resume opens the mirror that the state names, and finishes the round that was cut short.
func (r *reconciler) resume(ctx context.Context) error {
	if !r.folder.State.HasMirror() {
		return nil
	}
	if err := r.folder.Resume(); err != nil {
		return r.closeMirrorFor(err)
	}
	if !r.folder.MidRound() {
		return nil
	}
	return r.change(ctx, nil)
}

func (r *reconciler) cover(ctx context.Context, refs []roster.Ref, awaited bool) error {
	entries, rate := roster.Total(refs), r.filter.opts.FalsePositiveRate
	capacity := r.folder.CapacityFor(entries, rate)
	if capacity == 0 || r.putsOffShrinking(entries) {
		return r.change(ctx, refs)
	}
	if err := cmp.Or(r.awaitLosses(awaited), r.makeRoom(0, 0, entries, true)); err != nil {
		return err
	}
	old := r.folder.Mirror()
	err := sorting().with(ctx, r.folder.Shelf().MemoryFor(refs), func() error { return r.folder.Rebuild(refs, capacity, rate, until(ctx)) })
	built := r.folder.Mirror()
	if built == old {
		r.unbindIfSpoilt(err)
		return err
	}
	r.audited = false
	r.filter.status.update(func(s *Stats) { s.Rebuilds++ })
	if old != nil {
		r.filter.served.CompareAndSwap(old, built)
		old.Discard()
	}
	if err != nil { // the state may not be saved, which Resume will see to
		r.standAside(err)
		r.folder.SuspendMirror()
	}
	return err
}

// change has the open mirror cover some rosters, or else finishes the round that was cut short.
func (r *reconciler) change(ctx context.Context, refs []roster.Ref) error {
	leaving, coming := r.folder.PlanRound(refs)
	if len(leaving)+len(coming) == 0 {
		return nil
	}
	err := sorting().with(ctx, r.folder.Shelf().MemoryFor(leaving, coming), func() error { return r.folder.RunRound(ctx, leaving, coming) })
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	r.unbindIfSpoilt(err)
	return r.closeMirrorFor(err)
}

func (r *reconciler) unbindIfSpoilt(err error) {
	if fault, ok := errors.AsType[*roster.Fault](err); ok && folder.Spoils(err) {
		r.folder.Unbind(fault.ID)
	}
}

// serve lets lookups use the mirror.
func (r *reconciler) serve(covered []roster.Ref) {
	f, mirror := r.filter, r.folder.Mirror()
	h, rosterBytes := mirror.Header(), uint64(0)
	for _, ref := range covered {
		rosterBytes += uint64(ref.Bytes())
	}
	f.status.update(func(s *Stats) {
		s.Reason, s.Entries, s.FilterBytes, s.RosterBytes = "", roster.Total(covered), uint64(h.SegmentOffset(h.Segments)), rosterBytes
	})
	if f.served.Store(mirror); f.signals.doubted.Load() {
		f.served.Store(nil)
	}
	r.lackedRoom = false
}

// audit verifies a mirror that is new to this process. Lookups do that too, a segment
// at a time, so they need not wait for it.
func (r *reconciler) audit(ctx context.Context) error {
	if !r.audited {
		if err := r.folder.Mirror().Segments().VerifyAll(ctx.Err); err != nil {
			return err
		}
		r.audited = true
	}
	return r.folder.MirrorFault()
}

// fail deals with the error of a round.
func (r *reconciler) fail(err error) {
	r.standAside(err)
	r.stopCollectors() // their rosters would be of no use, and would pile up until the next round
	if r.loaded {
		r.yieldAfter(err)
	}
}

// closeMirrorFor closes the mirror after an error in its use, and keeps its file if that is not to blame.
func (r *reconciler) closeMirrorFor(err error) error {
	if folder.Spoils(err) {
		r.loseMirror(err)
	} else {
		r.standAside(err)
		r.folder.SuspendMirror()
		r.audited = false
	}
	return err
}

// loseMirror drops a mirror that a fault has made useless.
func (r *reconciler) loseMirror(why error) {
	const forgottenAfter = time.Hour
	if r.losses.pause() < -forgottenAfter {
		r.losses = backoff{}
	}
	r.losses.fail(true)
	r.lastLoss = why
	r.standAside(why)
	r.folder.DropMirror()
}

// awaitLosses fails while it is too soon to build what may only be lost again.
func (r *reconciler) awaitLosses(awaited bool) error {
	if awaited || r.folder.State.HasMirror() || r.losses.costly <= 2 || r.losses.pause() <= 0 {
		return nil
	}
	return fmt.Errorf("it has been lost %d times, and pauses before it is built again; the last time: %s", r.losses.costly, r.lastLoss.Error())
}

// forgetAll drops the rosters as well as the mirror.
func (r *reconciler) forgetAll(why error) {
	r.loseMirror(why)
	r.folder.Invalidate()
	r.stopCollectors()
}

func (r *reconciler) standAside(why error) {
	r.filter.status.update(func(s *Stats) { s.Reason = why.Error() })
	r.filter.served.Store(nil)
	if _, ok := errors.AsType[obstacle](why); !ok {
		r.noteFault(why)
	}
}

func (r *reconciler) noteFault(why error) {
	r.filter.status.update(func(s *Stats) { s.LastFault = why.Error() })
}

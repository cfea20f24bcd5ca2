package storefilter

import (
	"context"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// A job is one try to bring the mirror up to date.
type job struct {
	*reconciler
	ctx     context.Context
	stop    context.CancelCauseFunc
	awaited bool // someone is waiting, so nothing is put off
}

// round brings the filter up to the present, and puts it in use. If it fails, the caller must give up.
func (r *reconciler) round(ctx context.Context, awaited bool) error {
	if err := r.prepare(awaited); err != nil {
		return err
	}
	ticket := r.recent.Ticket()
	r.callStore(func(db DB) { r.recent.DateRetired(db.QueueLength) }) // the ticket may have retired some

	err := r.catchUp(ctx, awaited)
	if err != nil && ctx.Err() == nil && remedyFor(r.trouble(err)).mends {
		r.giveUp(err)
		err = r.catchUp(ctx, awaited)
	}
	if err != nil {
		return err
	}
	r.serve(r.folder.Covered())
	r.dropUrgent() // Redeem asks again if this round has not been enough
	r.recent.Redeem(ticket)
	if r.signals.linked.Swap(false) {
		r.binder.Restamp()
		if err := r.folder.Save(); err != nil {
			return err
		}
	}
	return r.audit(ctx)
}

// prepare makes sure of the folder, and drops what cannot be trusted or kept.
func (r *reconciler) prepare(awaited bool) error {
	if err := r.attach(awaited); err != nil {
		return err
	}
	if r.signals.hasFiles.Load() && r.site.Room().Starved() {
		r.giveUp(errStarved)
	}
	if r.status.doubted.Load() {
		r.giveUp(errDenied)
		if err := r.folder.Save(); err != nil { // no crash may bring those rosters back
			return err
		}
		r.status.doubted.Store(false)
	}
	if r.signals.condemned.Load() {
		return errDeniedTwice
	}
	if err := r.mirrorFault(); err != nil {
		r.giveUp(err)
	}
	return nil
}

func (r *reconciler) mirrorFault() error {
	if err := r.folder.MirrorFault(); err != nil {
		return damagedMirror{err}
	}
	return nil
}

// catchUp has the mirror cover a new listing.
func (r *reconciler) catchUp(ctx context.Context, awaited bool) error {
	if err := r.survey(ctx); err != nil || r.covered == r.binder.Changes() {
		return err
	}
	j := job{reconciler: r, awaited: awaited}
	j.ctx, j.stop = context.WithCancelCause(ctx)
	defer j.stop(nil)
	defer r.binder.Prune()
	defer r.binder.Unpin()

	refs, listing, err := j.bindAll()
	if err == nil {
		err = j.cover(refs)
	}
	if err == nil {
		r.covered = listing
	}
	return err
}

// proceed is what long work calls now and then. It surveys if that is due, so that the folder stays small meanwhile.
func (j job) proceed() error {
	if j.ctx.Err() == nil && time.Until(j.nextSurvey()) <= 0 {
		if err := j.survey(j.ctx); err != nil {
			j.stop(err)
		}
	}
	return context.Cause(j.ctx)
}

// bindAll binds a listing, and returns its rosters and the binder's Changes at that time.
func (j job) bindAll() (refs []roster.Ref, listing uint64, err error) {
	for complete := false; ; {
		if err := j.checkListing(); err != nil {
			return nil, 0, err
		}
		if j.folder.MidRound() && j.folder.HasMirror() { // first, so that its rosters can go
			err = j.folder.Resume(j.proceed)
		} else {
			listing = j.binder.Changes()
			refs, complete, err = j.binder.Bind(j.ctx, j.proceed)
		}
		if err != nil || complete {
			return refs, listing, err
		}
		j.binder.Unpin()
		j.binder.Prune()
		if err := j.survey(j.ctx); err != nil {
			return nil, 0, err
		}
		if err := j.binder.Failure(); err != nil {
			return nil, 0, err
		}
	}
}

// checkListing fails unless the latest listing can be bound and covered. If it can, collectors may work.
func (j job) checkListing() error {
	if err := j.binder.Obstacle(); err != nil {
		return err
	}
	if err := j.makeRoomToBind(); err != nil {
		return err
	}
	if err := j.checkLosses(j.awaited); err != nil {
		return err
	}
	j.intake.Start(j.folder.Shelf())
	return j.ctx.Err()
}

// cover has the mirror hold some rosters. It builds a new one if the old one's size does not suit them.
func (j job) cover(refs []roster.Ref) error {
	if err := j.folder.Resume(j.proceed); err != nil {
		return err
	}
	entries, rate := roster.Total(refs), j.opts.FalsePositiveRate
	capacity := j.folder.CapacityFor(entries, rate)
	if capacity == 0 || j.putsOffShrinking(entries) {
		return j.folder.Cover(refs, j.proceed)
	}
	if err := j.makeRoom(0, 0, entries, true); err != nil {
		return err
	}
	old := j.folder.View()
	return j.folder.Rebuild(refs, capacity, rate, j.proceed, func() {
		j.status.update(func(s *Stats) { s.Rebuilds++ })
		if old != nil {
			j.status.served.CompareAndSwap(old, j.folder.View())
		}
	})
}

// serve lets lookups use the mirror, which holds some rosters.
func (r *reconciler) serve(held []roster.Ref) {
	h, rosterBytes := r.folder.Header(), uint64(0)
	for _, ref := range held {
		rosterBytes += uint64(ref.Bytes())
	}
	r.status.update(func(s *Stats) {
		s.Entries, s.FilterBytes, s.RosterBytes = roster.Total(held), uint64(h.SegmentOffset(h.Segments)), rosterBytes
	})
	r.status.serve(r.folder.View())
	r.lackedRoom = false
}

// audit verifies a mirror that is new to this process. Lookups do that too, a segment
// at a time, so they need not wait for it.
func (r *reconciler) audit(ctx context.Context) error {
	if mirror := r.folder.View(); r.audited != mirror {
		if err := mirror.VerifyAll(ctx.Err); err != nil {
			return err
		}
		r.audited = mirror
	}
	return r.mirrorFault()
}

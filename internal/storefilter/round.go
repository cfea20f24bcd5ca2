package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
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

// round brings the filter up to the present, and puts it in use. If exact is set, it
// may flush the store so that no flushed key stays in a generation.
func (r *reconciler) round(ctx context.Context, exact bool) error {
	if err := r.prepare(ctx); err != nil {
		return err
	}
	ticket, horizon := r.recent.Ticket(exact), r.collected.horizon()
	if err := r.settle(ctx, ticket); err != nil {
		return err
	}
	err := r.reconcile(ctx)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	r.sweepBefore(horizon)
	if err != nil {
		return err
	}
	r.serve()
	r.recent.Redeem(ticket)
	return r.audit(ctx)
}

func (r *reconciler) sweepBefore(horizon uint64) {
	r.sweep(func() []roster.ID { return r.collected.since(horizon) })
}

// prepare makes sure of the folder, and drops what cannot be trusted.
func (r *reconciler) prepare(ctx context.Context) error {
	if r.folder != nil {
		if err := r.checkLock(); err != nil {
			r.dropMirror(err)
			r.unlock()
		}
	}
	if r.folder == nil {
		if err := r.attach(ctx); err != nil {
			return err
		}
	}
	if r.doubted.Load() {
		r.forgetAll(errDenied)
		if err := r.save(); err != nil {
			return err
		}
		if flushed, err := r.flush(ctx); !flushed { // the key may be in a memtable
			return cmp.Or(err, errDenied)
		}
		r.doubted.Store(false)
	}
	if err := r.fileFault(); err != nil {
		r.dropMirror(err)
	}
	return nil
}

// attach locks the folder, and takes from it whatever adds up.
func (r *reconciler) attach(ctx context.Context) (err error) {
	if r.folder, err = r.home.lock(vfs.Write); err != nil {
		return err
	}
	switch err := r.load(); {
	case lost(err):
		if r.startOver(); !errors.Is(err, fs.ErrNotExist) {
			r.noteFault(err)
		}
	case err != nil:
		if r.unlock(); errors.Is(err, format.ErrVersion) {
			return obstacle{fmt.Errorf("%w; remove its folder to have the filter built anew", err)}
		}
		return err
	}
	r.sweepTemps()
	r.shareShelf()
	if r.mirrorID != 0 {
		if err := r.resume(ctx); err != nil && !errors.Is(err, context.Canceled) {
			r.dropMirror(err)
		}
	}
	return ctx.Err()
}

func (r *reconciler) shareShelf() {
	shelf := r.shelf()
	r.collected.shelf.Store(&shelf)
}

// detach closes the mirror and the folder. What it fails to save is made again.
func (r *reconciler) detach() {
	if r.folder == nil {
		return
	}
	if r.writesFolder() && r.checkLock() == nil {
		if r.doubted.Load() {
			r.drop()
			r.startAfresh()
		}
		_ = r.close()
	}
	r.drop()
	r.unlock()
}

func (r *reconciler) unlock() {
	r.collected.shelf.Store(nil)
	_ = r.lock.Close() // it has no contents
	r.folder = nil
}

// settle flushes the store if the ticket's writes would not otherwise be in the next
// listing. The store queues what it replays at Open, and may queue an ingest.
func (r *reconciler) settle(ctx context.Context, t *recent.Ticket) error {
	queued := t.Ingested && r.db.Queued()
	if !t.Overdue && !queued {
		return nil
	}
	flushed, err := r.flush(ctx)
	if flushed {
		t.Flushed()
	} else if queued {
		t.StillQueued()
	}
	return err
}

func (r *reconciler) flush(ctx context.Context) (flushed bool, _ error) {
	done, err := r.db.Flush()
	if done == nil || err != nil {
		return false, err
	}
	select {
	case <-done:
		return true, nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// reconcile has the mirror cover a new listing.
func (r *reconciler) reconcile(ctx context.Context) error {
	tables, err := r.bindAll(ctx)
	if errors.Is(err, errSplitChanged) {
		r.forgetAll(err)
		tables, err = r.bindAll(ctx)
	}
	if err := cmp.Or(err, obstacleIn(tables)); err != nil {
		return err
	}
	refs := make([]roster.Ref, len(tables))
	for i, t := range tables {
		refs[i] = r.bindings[t.Number].Ref
	}
	err = r.cover(ctx, refs)
	if fault, ok := errors.AsType[*roster.Fault](err); ok {
		maps.DeleteFunc(r.bindings, func(_ uint64, b binding) bool { return b.ID == fault.ID })
	}
	return err
}

func (r *reconciler) cover(ctx context.Context, refs []roster.Ref) error {
	rate := r.opts.FalsePositiveRate
	capacity := r.capacityFor(roster.Total(refs), rate)
	if capacity == 0 {
		err := r.change(ctx, refs)
		if err != nil && !errors.Is(err, context.Canceled) {
			r.dropMirror(err)
		}
		return err
	}
	old := r.file
	if err := r.rebuild(refs, capacity, rate, until(ctx)); err != nil {
		return err
	}
	r.audited = false
	r.status.update(func(s *Stats) { s.Rebuilds++ })
	if old != nil {
		r.served.CompareAndSwap(old, r.file)
		old.Discard()
	}
	return nil
}

// serve lets lookups use the mirror.
func (r *reconciler) serve() {
	h, rosterBytes := r.file.Header(), uint64(0)
	for _, ref := range r.covered {
		rosterBytes += uint64(ref.Bytes())
	}
	r.status.update(func(s *Stats) {
		s.Reason, s.Entries, s.FilterBytes, s.RosterBytes = "", roster.Total(r.covered), uint64(h.SegmentOffset(h.Segments)), rosterBytes
	})
	if r.served.Store(r.file); r.doubted.Load() {
		r.served.Store(nil)
	}
}

// audit verifies a mirror that is new to this process. Lookups do that too, a segment
// at a time, so they need not wait for it.
func (r *reconciler) audit(ctx context.Context) error {
	if !r.audited {
		if err := r.file.VerifyAll(ctx.Err); err != nil {
			return err
		}
		r.audited = true
	}
	return r.fileFault()
}

// fileFault says what is known to be wrong with the mirror, if anything is.
func (r *reconciler) fileFault() error {
	if r.file == nil {
		return nil
	}
	if err := r.file.Fault(); err != nil {
		return err
	}
	if _, lost := r.file.Blind(); lost > 0 {
		return r.mismatch("it has lost segments")
	}
	return nil
}

func (r *reconciler) dropMirror(why error) {
	r.standAside(why)
	r.drop()
	r.audited = false
}

// forgetAll drops the rosters as well as the mirror.
func (r *reconciler) forgetAll(why error) {
	r.dropMirror(why)
	r.startAfresh()
	r.shareShelf()
}

func (r *reconciler) standAside(why error) {
	r.status.update(func(s *Stats) { s.Reason = why.Error() })
	r.served.Store(nil)
	if _, ok := errors.AsType[obstacle](why); !ok {
		r.noteFault(why)
	}
}

func (r *reconciler) noteFault(why error) {
	r.status.update(func(s *Stats) { s.LastFault = why.Error() })
}

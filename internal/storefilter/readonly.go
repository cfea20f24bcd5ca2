package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// runReadOnly is run for a filter that has no writes to follow.
func (r *reconciler) runReadOnly(ctx context.Context) {
	err := r.opts.Obstacle
	if err == nil {
		err = forGood(r.contain(func() error { return r.readOnlyRound(ctx) }))
	}
	if err != nil {
		r.status.standAside(err, causeObstacle)
	}
	for {
		if err == nil {
			err = r.checkReadOnlyMirror()
		}
		r.status.writeLog()
		r.answer(err)
		select {
		case <-time.After(checkInterval):
		case <-r.signals.urgent:
		case req := <-r.signals.requests:
			r.waiting = append(r.waiting, req)
		case <-ctx.Done():
			return
		}
	}
}

// checkReadOnlyMirror stands aside if the mirror has turned out to be wrong.
func (r *reconciler) checkReadOnlyMirror() error {
	err, cause := forGood(r.folder.MirrorFault()), causeFault
	if r.status.doubted.Load() {
		err, cause = forGood(errDenied), causeMismatch
	}
	if err != nil {
		r.status.standAside(err, cause)
	}
	return err
}

// forGood adds to an error that nothing will mend it.
func forGood(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w; the store is read-only, so that stays as it is", err)
}

// readOnlyRound is the only round of a store that is open for reading.
//
// Such a store cannot flush what it replayed, and its folder cannot be brought up to
// date. So this scans all that is not a covered table, and puts each key that the mirror
// denies into a generation. That is right whatever store the folder came from.
func (r *reconciler) readOnlyRound(ctx context.Context) error {
	ticket := r.recent.Ticket()
	tables, err := r.store().Tables()
	for i := 0; i < len(tables) && err == nil; i++ {
		err = tables[i].Check()
	}
	if err != nil {
		return err
	}
	held, err := r.readOnlyMirror(ctx, tables)
	if err != nil {
		return err
	}
	covered := make(map[roster.ID]bool, len(held))
	for _, ref := range held {
		covered[ref.ID] = true
	}
	skip := func(property []byte) bool {
		id, ok := roster.ParseID(property)
		return ok && covered[id]
	}
	if err := r.verifyTables(ctx, tables, skip); err != nil {
		return err
	}

	r.recent.Redeem(ticket) // no lookup can use the generations until there is a mirror
	mirror, denied := r.folder.View(), 0
	overrun := func() error {
		if r.recent.Status().Blind != "" {
			return errors.New("the filter lacks too many of the store's keys")
		}
		return nil
	}
	r.callStore(func(db DB) {
		err = db.Keys(skip, binding.Cancellable(ctx, func(key []byte) error {
			if mayContain(mirror, r.sum(key)) {
				return nil
			}
			w := r.recent.Begin(1)
			w.Add(r.recentHash(key))
			w.End()
			denied++
			if denied%1024 == 0 {
				return overrun()
			}
			return nil
		}))
	})
	if err := cmp.Or(err, overrun()); err != nil {
		return err
	}
	r.serve(held)
	return r.audit(ctx)
}

// readOnlyMirror opens a mirror, and returns the rosters that it is sure to hold. That is the
// folder's if that is what the state says, or else one that is built in memory.
func (r *reconciler) readOnlyMirror(ctx context.Context, tables []Table) (held []roster.Ref, err error) {
	if r.site.InMemory() {
		if err := r.attach(true); err != nil {
			return nil, err
		}
		if err := r.catchUp(ctx, true); err != nil {
			r.drop(folder.AllFiles, err)
			return nil, err
		}
		return r.folder.Covered(), nil
	}
	if r.folder, err = r.site.Lock(vfs.Read); err != nil {
		return nil, err
	}
	if err := r.folder.LoadReadOnly(); err != nil {
		return nil, err
	}
	for _, t := range tables {
		if err := r.store().CheckSplit(r.folder, t); err != nil {
			return nil, err
		}
	}
	if !r.folder.HasMirror() {
		return nil, errors.New("the store has no filter yet")
	}
	r.status.binding.Tables.Store(int64(len(tables)))
	r.status.binding.Bound.Store(int64(len(tables)))
	return r.folder.Borrow(ctx.Err)
}

// verifyTables reads what a scan would, but not through the store. Pebble v2 ends the process when
// it meets a bad block, and the program itself might never have come upon that one.
func (r *reconciler) verifyTables(ctx context.Context, tables []Table, skip func(property []byte) bool) error {
	for _, t := range tables {
		err := r.store().WithTable(t, func(file TableFile) error {
			if skip(file.Property()) {
				return nil
			}
			return file.Verify()
		})
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return fmt.Errorf("table %06d: %w", t.Number, err)
		}
	}
	return nil
}

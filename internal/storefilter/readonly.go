package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// readOnlyRound is the only round of a store that is open for reading.
//
// Such a store cannot flush what it replayed, and its folder cannot be brought up to
// date. So this scans all that is not a covered table, and puts each key that the mirror
// denies into a generation. That is right whatever store the folder came from.
func (r *reconciler) readOnlyRound(ctx context.Context) error {
	f := r.filter
	ticket := f.recent.Ticket()
	tables, err := r.list()
	if err := cmp.Or(err, obstacleIn(tables)); err != nil {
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

	f.recent.Redeem(ticket) // no lookup can use the generations until there is a mirror
	mirror, denied := r.folder.Mirror(), 0
	overrun := func() error {
		if f.recent.Status().Blind != "" {
			return errors.New("the filter lacks too many of the store's keys")
		}
		return nil
	}
	r.callStore(func(db DB) {
		err = db.Keys(skip, cancellable(ctx, func(key []byte) error {
			if mayContain(mirror, f.sum(key)) {
				return nil
			}
			w := f.recent.Begin(1)
			w.Add(f.recentHash(key))
			w.End()
			if denied++; denied%1024 == 0 {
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
	if r.filter.site.InMemory() {
		if err := r.attach(true); err != nil {
			return nil, err
		}
		if err := r.reconcile(ctx, true); err != nil {
			r.removeFiles(err)
			return nil, err
		}
		return r.folder.State.Covered, nil
	}
	if r.folder, err = r.filter.site.Lock(vfs.Read); err != nil {
		return nil, err
	}
	if err := r.folder.LoadReadOnly(); err != nil {
		return nil, err
	}
	state := &r.folder.State
	for _, t := range tables {
		if b, ok := state.Bindings[t.Number]; ok && b.Shape == t.shape() && b.PrefixLengths != t.prefixLengths(r.filter.split) {
			return nil, errSplitChanged
		}
	}
	if !state.HasMirror() {
		return nil, errors.New("the store has no filter yet")
	}
	r.filter.status.update(func(s *Stats) { s.Tables, s.TablesDone = len(tables), len(tables) })
	held, proven, err := r.folder.Borrow()
	if proven || err != nil {
		return held, err
	}
	return held, sorting().with(ctx, r.folder.Shelf().MemoryFor(state.Covered), func() error { return r.folder.Compare(until(ctx)) })
}

// verifyTables reads what a scan would, but not through the store. Pebble v2 ends the process when
// it meets a bad block, and the program itself might never have come upon that one.
func (r *reconciler) verifyTables(ctx context.Context, tables []Table, skip func(property []byte) bool) error {
	for _, t := range tables {
		err := r.withTable(t, func(file TableFile) error {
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

func readOnlyObstacle(err error) error {
	if err == nil {
		return nil
	}
	return obstacle{fmt.Errorf("%w; the store is read-only, so that stays as it is", err)}
}

package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/graveyard-filter/graveyard/internal/store"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// writesFolder reports whether the reconciler may change the folder.
func (f *Filter) writesFolder() bool { return !f.opts.ReadOnly || f.inMemory() }

// readOnlyRound is the only round of a store that is open for reading.
//
// Such a store cannot flush what it replayed, and its folder cannot be brought up to
// date. So this scans all that is not a covered table, and puts each key that the mirror
// denies into a generation. That is right whatever store the folder came from.
func (r *reconciler) readOnlyRound(ctx context.Context) error {
	ticket := r.recent.Ticket(false)
	if r.inMemory() {
		if err := r.attach(ctx); err != nil {
			return err
		}
		if err := r.reconcile(ctx); err != nil {
			return err
		}
	} else if err := r.borrowMirror(ctx); err != nil {
		return err
	}

	covered := make(map[roster.ID]bool, len(r.covered))
	for _, ref := range r.covered {
		covered[ref.ID] = true
	}
	skip := func(property []byte) bool {
		id, ok := roster.ParseID(property)
		return ok && covered[id]
	}
	denied := 0
	if err := r.db.Keys(skip, cancellable(ctx, func(key []byte) error {
		if mayContain(r.file, r.sum(key)) {
			return nil
		}
		w := r.recent.Begin(1)
		w.Add(r.recentHash(key))
		w.End(math.MaxUint64)
		if denied++; denied%1024 == 0 && r.recent.Status().Overrun {
			return errBehind
		}
		return nil
	})); err != nil {
		return err
	}
	if r.recent.Status().Overrun {
		return errBehind
	}
	r.serve()
	r.recent.Redeem(ticket)
	return r.audit(ctx)
}

var errBehind = errors.New("the filter lacks too many of the store's keys")

// borrowMirror opens the folder's mirror for reading, if it is what the state says.
func (r *reconciler) borrowMirror(ctx context.Context) error {
	tables, err := r.db.Tables()
	if err := cmp.Or(err, obstacleIn(tables)); err != nil {
		return err
	}
	if r.folder, err = r.home.lock(vfs.Read); err != nil {
		return err
	}
	if err := r.load(); err != nil {
		return err
	}
	for _, t := range tables {
		if b, ok := r.bindings[t.Number]; ok && b.shape == t.shape() && b.cuts != t.cuts(r.split) {
			return errSplitChanged
		}
	}
	if r.mirrorID == 0 {
		return errors.New("the store has no filter yet")
	}
	original, err := r.openFile(store.Options{ReadOnly: true})
	if err == nil && (!original || r.midRound()) { // in mid-round, its Seq proves nothing
		err = r.compare(until(ctx))
	}
	// A round that was cut short may have taken any hash of the rosters that were leaving.
	r.covered = without(r.covered, r.leaving)
	r.status.update(func(s *Stats) { s.Tables, s.TablesDone = len(tables), len(tables) })
	return err
}

func readOnlyObstacle(err error) error {
	if err == nil {
		return nil
	}
	return obstacle{fmt.Errorf("%w; the store is read-only, so that stays as it is", err)}
}

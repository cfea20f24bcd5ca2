package binding

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/pace"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// saveInterval is how much of an adoption a crash can undo. Even then its rosters are mostly found
// again, by a read of their tables' bytes.
const saveInterval = 10 * time.Second

// Bind pins the tables of the latest listing, and binds them. It returns their rosters, and reports whether each
// has one. If not, a table may have been deleted before it could be read. Its keys are then in tables that the
// listing lacks, so only a new survey will do; see Failure.
//
// Between tables it calls proceed, which may survey. Within a table it heeds only ctx.
func (b *Binder) Bind(ctx context.Context, proceed func() error) (refs []roster.Ref, complete bool, _ error) {
	b.pinned = slices.Collect(maps.Values(b.live))
	unbound := slices.DeleteFunc(slices.Clone(b.pinned), func(e *entry) bool { return e.stage == bound })
	// The newest go first, as they are the likeliest to be compacted away.
	slices.SortFunc(unbound, func(x, y *entry) int { return cmp.Compare(y.Number, x.Number) })

	saved := time.Now()
	for _, e := range unbound {
		if err := proceed(); err != nil {
			return nil, false, err
		}
		if err := b.bind(ctx, e, proceed); err != nil {
			return nil, false, err
		}
		if time.Since(saved) > saveInterval {
			if err := b.folder.Save(); err != nil {
				return nil, false, err
			}
			saved = time.Now()
		}
	}
	refs = make([]roster.Ref, len(b.pinned))
	for i, e := range b.pinned {
		if e.stage != bound {
			return nil, false, nil
		}
		refs[i] = e.roster
	}
	return refs, true, nil
}

// Unpin must follow Bind, once the mirror covers the rosters or has failed to.
func (b *Binder) Unpin() { b.pinned = nil }

// bind binds one table if it can. It fails only for a reason that is not the table's own.
func (b *Binder) bind(ctx context.Context, e *entry, proceed func() error) error {
	switch {
	case e.err != nil || e.stage == unopened:
		return nil
	case e.stage == collected:
		ref, err := b.folder.Shelf().VerifyAndSync(e.roster.ID)
		if err != nil {
			e.stage, e.roster, e.badRoster = unopened, roster.Ref{}, true
			return nil
		}
		e.roster = ref
	default:
		began, written := time.Now(), b.store.Site.Written()
		err := b.readBack(ctx, e, proceed)
		if err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			e.retries = e.retries.Fail(time.Now(), time.Since(began) > pace.CheapTry || b.store.Site.Written() > written)
			return b.noteFailure(e, err)
		}
	}
	e.stage = bound
	b.folder.NoteRoster(e.roster)
	if b.live[e.Number] == e {
		b.folder.Bind(e.Number, e.stamp, folder.Binding{Ref: e.roster, Shape: e.shape(), PrefixLengths: e.prefixLengths(b.store.Split)})
		b.progress.Bound.Add(1)
	}
	return nil
}

// Failure returns the error of a table that could not be read, and yet was in a later listing. Such tables are
// tried again from now on, except those whose last try was costly and recent.
func (b *Binder) Failure() (err error) {
	for _, e := range b.live {
		if e.err == nil || e.failedIn == e.listedIn {
			continue
		}
		err = fmt.Errorf("table %06d: %w", e.Number, e.err)
		if e.retries.Costly == 0 || time.Now().After(e.retries.Until) {
			e.err = nil
		}
	}
	return err
}

// Distrust must be called for a roster that has turned out to be damaged. Its tables are read back.
func (b *Binder) Distrust(id roster.ID) {
	b.folder.Unbind(func(_ uint64, bound roster.ID) bool { return bound == id })
	for _, e := range b.live {
		if e.roster.ID == id {
			e.stage, e.roster, e.badRoster = unopened, roster.Ref{}, true
		}
	}
	b.changes++
}

// ForgetRosters must be called when the folder has removed all rosters. The binder keeps their sizes, and so can
// tell exactly how much room it takes to make them again.
func (b *Binder) ForgetRosters() {
	for _, e := range b.live {
		if e.stage == collected || e.stage == bound {
			e.stage, e.roster.ID, e.keys, e.sampled = unread, roster.ID{}, e.roster.Count, true
		}
	}
	b.changes++
}

package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// progressInterval is how much of an adoption a crash can undo. Even then its rosters
// are found again, by a read of their tables' bytes.
const progressInterval = 10 * time.Second

// maxUnbound is how many rosters of collectors may wait for the end of an adoption.
const maxUnbound = 256

var errSplitChanged = errors.New("the store's Comparer.Split has changed")

// tableNotes are what the reconciler knows of the live tables besides their bindings, by their numbers.
type tableNotes struct {
	listed map[uint64]Table
	unread map[uint64]*unreadTable
	failed map[uint64]*failedTable
}

// An unreadTable is one that has no roster, and must be read back.
type unreadTable struct {
	keys, prefixes uint64 // the second is an estimate, at first the same as the first
	sampled        bool
}

type failedTable struct {
	err     error
	retries backoff
}

func newTableNotes() tableNotes {
	return tableNotes{map[uint64]Table{}, map[uint64]*unreadTable{}, map[uint64]*failedTable{}}
}

// list makes a new listing, and forgets the tables that it lacks.
func (r *reconciler) list() (tables []Table, err error) {
	if r.callStore(func(db DB) { tables, err = db.Tables() }); err != nil {
		return nil, err
	}
	clear(r.tables.listed)
	for _, t := range tables {
		r.tables.listed[t.Number] = t
	}
	keepListed(r.tables.unread, r.tables.listed)
	keepListed(r.tables.failed, r.tables.listed)
	return tables, nil
}

func keepListed[V any](notes map[uint64]V, listed map[uint64]Table) {
	maps.DeleteFunc(notes, func(number uint64, _ V) bool {
		_, live := listed[number]
		return !live
	})
}

// bindAll returns a listing of the store's tables, all of which have a durable roster.
//
// A listing pins nothing, so a table may be gone before it is read. Its keys are then
// in tables that the listing lacks, and only a new listing will do.
func (r *reconciler) bindAll(ctx context.Context, awaited bool) ([]Table, error) {
	for failed := []uint64(nil); ; {
		tables, err := r.list()
		if err != nil {
			return nil, err
		}
		for _, number := range failed {
			if still := r.tables.failed[number]; still != nil {
				return nil, fmt.Errorf("table %06d: %w", number, still.err)
			}
		}
		keepListed(r.folder.State.Bindings, r.tables.listed)
		if err := obstacleIn(tables); err != nil {
			return nil, err
		}
		if failed, err = r.bindListed(ctx, tables, awaited); err != nil || len(failed) == 0 {
			return tables, err
		}
	}
}

// bindListed first binds the tables that have a roster. That tells how much room the others need.
func (r *reconciler) bindListed(ctx context.Context, tables []Table, awaited bool) (failed []uint64, _ error) {
	isBound := func(t Table) bool { return r.folder.State.Bindings[t.Number].Checked }
	unbound := slices.DeleteFunc(slices.Clone(tables), isBound)
	r.filter.status.update(func(s *Stats) { s.Tables, s.TablesDone = len(tables), len(tables)-len(unbound) })
	// The newest go first, as they are the likeliest to be compacted away.
	slices.SortFunc(unbound, func(a, b Table) int { return cmp.Compare(b.Number, a.Number) })

	failed, err := r.bindEach(ctx, unbound, r.bindToExisting)
	if err != nil {
		return nil, err
	}
	unread := slices.DeleteFunc(slices.Clone(unbound), func(t Table) bool { return isBound(t) || slices.Contains(failed, t.Number) })
	if err := cmp.Or(r.makeRoomToRead(unread), r.awaitLosses(awaited)); err != nil {
		return nil, err
	}
	r.startCollectors()
	more, err := r.bindEach(ctx, unread, func(t Table, b *folder.Binding) (bool, error) { return true, r.readBack(ctx, t, b) })
	if err == nil && len(unbound) > 0 {
		err = r.folder.SyncNames() // of the rosters that collectors wrote
	}
	return append(failed, more...), err
}

// A finder sets the roster of a table's binding, if it can.
type finder func(Table, *folder.Binding) (found bool, _ error)

// bindEach binds those tables for which find finds a roster, and returns those that cannot be read.
func (r *reconciler) bindEach(ctx context.Context, tables []Table, find finder) (failed []uint64, _ error) {
	saved := time.Now()
	for _, t := range tables {
		earlier := cmp.Or(r.tables.failed[t.Number], new(failedTable))
		if earlier.retries.costly > 0 && earlier.retries.pause() > 0 {
			failed = append(failed, t.Number)
			continue
		}
		began, written := time.Now(), r.filter.site.Written()
		err := r.bind(t, find)
		_, ofTable := errors.AsType[tableError](err)
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case ofTable:
			earlier.err, r.tables.failed[t.Number], failed = err, earlier, append(failed, t.Number)
			earlier.retries.fail(time.Since(began) > cheapTry || r.filter.site.Written() > written)
		case err != nil:
			return nil, err
		}
		if time.Since(saved) > progressInterval {
			if err, saved = r.saveBindings(), time.Now(); err != nil {
				return nil, err
			}
		}
	}
	return failed, nil
}

func (r *reconciler) bind(t Table, find finder) error {
	stamp, err := r.stamp(t)
	if err != nil {
		return err
	}
	b := folder.Binding{Shape: t.shape(), PrefixLengths: t.prefixLengths(r.filter.split), TableStamp: folder.Pack(stamp)}
	old, found := r.folder.State.Bindings[t.Number]
	if found = found && old.Shape == b.Shape; found && old.PrefixLengths != b.PrefixLengths {
		return errSplitChanged
	}
	if found = found && r.folder.Unchanged(old.TableStamp, stamp) && r.folder.HasRoster(old); found {
		b.Ref = old.Ref
	} else if found, err = find(t, &b); !found || err != nil {
		return err
	}
	r.folder.Bind(t.Number, b)
	r.filter.status.update(func(s *Stats) { s.TablesDone++ })
	return nil
}

// bindToExisting takes the roster that a collector wrote for a table. Otherwise it notes how
// many keys the table has.
func (r *reconciler) bindToExisting(t Table, b *folder.Binding) (found bool, err error) {
	if _, looked := r.tables.unread[t.Number]; looked {
		return false, nil
	}
	err = r.withTable(t, func(file TableFile) (err error) {
		if id, ok := roster.ParseID(file.Property()); ok && !t.Virtual {
			if b.Ref, err = r.folder.Shelf().VerifyAndSync(id); err == nil {
				found = true
				return nil
			}
		}
		keys, err := file.Values()
		if err != nil {
			return tableError{err}
		}
		if t.Virtual {
			stamp, err := r.stamp(t)
			if err != nil {
				return err
			}
			keys = uint64(float64(keys) * min(float64(t.Size)/float64(stamp.Size+1), 1))
		}
		keys = min(keys, roster.MaxCount)
		r.tables.unread[t.Number] = &unreadTable{keys: keys, prefixes: keys}
		return nil
	})
	return found, err
}

func (r *reconciler) stamp(t Table) (vfs.Stamp, error) {
	files := r.filter.opts.Files
	info, err := files.Stat(files.Path(t))
	if err != nil {
		return vfs.Stamp{}, tableError{err}
	}
	return vfs.StampOf(info), nil
}

// withTable runs fn on the file of a table, provided that this is not another store's under the same name.
func (r *reconciler) withTable(t Table, fn func(TableFile) error) error {
	files := r.filter.opts.Files
	return withFile(files, files.Path(t), func(file TableFile) error {
		if err := r.filter.site.CheckStore(); err != nil {
			return err
		}
		return fn(file)
	})
}

// restamp takes the present stamps of the bound tables, whose contents cannot change while the store is open.
func (r *reconciler) restamp() {
	for number, t := range r.tables.listed {
		if r.folder.State.Bindings[number].Checked {
			stamp, _ := r.stamp(t) // it may be gone by now
			r.folder.Restamp(number, stamp)
		}
	}
}

func (r *reconciler) saveBindings() error {
	if err := r.folder.SyncNames(); err != nil {
		return err
	}
	// An adoption can take hours, and the rosters of the tables that come and go meanwhile
	// would fill the disk. So the oldest go, though a few of their tables may be read back.
	oldest := r.filter.collected.takeOldest(maxUnbound)
	for _, b := range r.folder.State.Bindings {
		delete(oldest, b.ID)
	}
	shelf := r.folder.Shelf()
	for id := range oldest {
		_ = shelf.FS.Remove(shelf.Path(id))
	}
	return r.folder.Save()
}

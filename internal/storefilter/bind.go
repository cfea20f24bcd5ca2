package storefilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// progressInterval is how much of an adoption a crash can undo. Even then its rosters
// are found again, by a read of their tables' bytes.
const progressInterval = 10 * time.Second

// maxUnbound is how many rosters of collectors may wait for the end of an adoption.
const maxUnbound = 256

var errSplitChanged = errors.New("the store's Comparer.Split has changed")

// bindAll returns a listing of the store's tables, all of which have a durable roster
// unless they have an obstacle.
//
// A listing pins nothing, so a table may be gone before it is read. Its keys are then
// in tables that the listing lacks, and only a new listing will do.
func (r *reconciler) bindAll(ctx context.Context) ([]Table, error) {
	failed := map[uint64]error{}
	for {
		tables, err := r.db.Tables()
		if err != nil {
			return nil, err
		}
		live := make(map[uint64]bool, len(tables))
		for _, t := range tables {
			if live[t.Number] = true; failed[t.Number] != nil {
				return nil, fmt.Errorf("table %06d: %w", t.Number, failed[t.Number])
			}
		}
		maps.DeleteFunc(r.bindings, func(number uint64, _ binding) bool { return !live[number] })
		if failed, err = r.bindListed(ctx, tables); err != nil || len(failed) == 0 {
			return tables, err
		}
	}
}

func (r *reconciler) bindListed(ctx context.Context, tables []Table) (failed map[uint64]error, _ error) {
	unbound := slices.DeleteFunc(slices.Clone(tables), func(t Table) bool { return t.Obstacle != "" || r.bindings[t.Number].checked })
	r.status.update(func(s *Stats) { s.Tables, s.TablesDone = len(tables), len(tables)-len(unbound) })
	// The newest go first, as they are the likeliest to be compacted away.
	slices.SortFunc(unbound, func(a, b Table) int { return cmp.Compare(b.Number, a.Number) })

	failed, saved := map[uint64]error{}, time.Now()
	for _, t := range unbound {
		err := r.bind(ctx, t)
		_, ofTable := errors.AsType[tableError](err)
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case ofTable:
			failed[t.Number] = err
			continue
		case err != nil:
			return nil, err
		}
		r.status.update(func(s *Stats) { s.TablesDone++ })
		if time.Since(saved) > progressInterval {
			if err, saved = r.saveBindings(), time.Now(); err != nil {
				return nil, err
			}
		}
	}
	if len(unbound) == 0 {
		return nil, nil
	}
	return failed, r.fs.SyncDir(r.path(stateName)) // the names of the rosters that collectors wrote
}

func (r *reconciler) saveBindings() error {
	if err := r.fs.SyncDir(r.path(stateName)); err != nil {
		return err
	}
	// An adoption can take hours, and the rosters of the tables that come and go meanwhile
	// would fill the disk. So the oldest go, though a few of their tables may be read back.
	oldest := r.collected.takeOldest(maxUnbound)
	for _, b := range r.bindings {
		delete(oldest, b.ID)
	}
	for id := range oldest {
		_ = r.fs.Remove(r.shelf().Path(id))
	}
	return r.save()
}

// A tableError is an error of one of the store's files, and not of ours.
type tableError struct{ error }

func (e tableError) Unwrap() error { return e.error }

// bind finds a table's roster, by the cheapest way that is certain.
func (r *reconciler) bind(ctx context.Context, t Table) error {
	info, err := r.db.Stat(t)
	if err != nil {
		return tableError{err}
	}
	b := binding{shape: t.shape(), cuts: t.cuts(r.split), tableStamp: vfs.StampOf(info), checked: true}
	old, known := r.bindings[t.Number]
	if known = known && old.shape == b.shape; known && old.cuts != b.cuts {
		return errSplitChanged
	}
	if known && b.tableStamp != 0 && b.tableStamp == old.tableStamp && r.isIntact(old) {
		b.Ref = old.Ref
	} else if b.Ref, err = r.findRoster(ctx, t, info.Size()); err != nil {
		return err
	}
	b.rosterStamp, _ = r.fs.Stamp(r.shelf().Path(b.ID)) // without one, it is read at the next Open
	r.bindings[t.Number] = b
	return nil
}

// isIntact reads a roster only if its file was touched. Rot shows when it is used.
func (r *reconciler) isIntact(b binding) bool {
	if stamp, _ := r.fs.Stamp(r.shelf().Path(b.ID)); stamp != 0 && stamp == b.rosterStamp {
		return true
	}
	ref, err := r.shelf().Secure(b.ID)
	return err == nil && ref == b.Ref
}

// findRoster takes the roster that a collector wrote for a table, or else the one that
// is named after the table's bytes, or else makes that one.
//
// A roster that is made here never takes a collector's id. Pebble can copy part of a
// file with its properties, and the roster of that part must not pass for the whole's.
func (r *reconciler) findRoster(ctx context.Context, t Table, fileBytes int64) (roster.Ref, error) {
	file, err := r.db.Open(t)
	if err != nil {
		return roster.Ref{}, tableError{err}
	}
	defer func() { _ = file.Close() }() // it was only read
	if id, ok := roster.ParseID(file.Property()); ok && !t.Virtual {
		if ref, err := r.shelf().Secure(id); err == nil {
			return ref, nil
		}
	}
	id, err := contentID(ctx, io.NewSectionReader(file, 0, fileBytes), t, r.seed)
	if err != nil {
		return roster.Ref{}, tableError{err}
	}
	if ref, err := r.shelf().Secure(id); err == nil {
		return ref, nil
	}
	r.status.update(func(s *Stats) { s.TablesRead++ })
	return r.readRoster(ctx, file, id)
}

// contentID names a roster after all the bytes of a table's file, and its bounds.
func contentID(ctx context.Context, file *io.SectionReader, t Table, seed uint64) (roster.ID, error) {
	digest, buf := xxhash.NewWithSeed(seed), make([]byte, 256<<10)
	for done := int64(0); done < file.Size(); {
		n, err := io.ReadFull(file, buf[:min(int64(len(buf)), file.Size()-done)])
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return roster.ID{}, err
		}
		_, _ = digest.Write(buf[:n]) // it cannot fail
		done += int64(n)
	}
	return roster.ID{digest.Sum64(), xxhash.Sum64(t.bounds()) + uint64(file.Size())}, nil
}

// readRoster makes a table's roster from its keys, in bounded memory.
func (r *reconciler) readRoster(ctx context.Context, file TableFile, id roster.ID) (ref roster.Ref, err error) {
	t, err := vfs.CreateTemp(r.fs, r.shelf().Path(id), nil)
	if err != nil {
		return ref, err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	var spillErr error
	keys := bulk.NewKeySet(t, r.seed, true)
	if err := file.Keys(cancellable(ctx, func(key []byte) error {
		spillErr = keys.Add(key[:r.split(key)])
		return spillErr
	})); err != nil {
		return ref, cmp.Or(spillErr, error(tableError{err}))
	}
	ref.ID = id
	if ref.Count, err = keys.Finish(); err != nil {
		return ref, err
	}
	var w roster.Writer
	w.Start(r.shelf(), t, ref)
	if err := keys.Each(w.Append); err != nil {
		return ref, err
	}
	if err := w.Finish(); err != nil {
		return ref, err
	}
	return ref, t.Publish(nil)
}

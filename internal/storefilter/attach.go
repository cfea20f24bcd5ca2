package storefilter

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// This file has how the reconciler gets its folder, and lets go of it.

// removalTime is how long a folder that has gone is left gone, unless someone waits for the filter.
// Whoever has removed it may be about to remove the store's, which must then be empty.
const removalTime = 2 * time.Second

// attach makes sure that the folder is locked and its state is read.
func (r *reconciler) attach(awaited bool) (err error) {
	if r.folder != nil {
		if err := r.folder.CheckLock(); err != nil {
			r.giveUp(lostFolder{err})
			r.lostAt = time.Now()
		}
	}
	if r.folder == nil {
		if err := r.mayReturn(awaited); err != nil {
			return err
		}
		if r.folder, err = r.site.Lock(vfs.Write); err != nil {
			return err
		}
		r.lostAt = time.Time{}
	}
	if r.binder != nil {
		return nil
	}
	switch err := r.folder.Load(); {
	case errors.Is(err, format.ErrVersion):
		return laterRelease{fmt.Errorf("%w; remove its folder to have the filter built anew", err)}
	case err != nil && !folder.IsLost(err):
		return err
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		r.status.standAside(err, causeFault)
	}
	r.binder = r.newBinder()
	r.signals.hasFiles.Store(true)
	r.signals.disk.send()
	if !r.history.Failing() && !r.folder.Cluttered() { // otherwise the round starts them, once it has pruned
		r.intake.Start(r.folder.Shelf())
	}
	return nil
}

func (r *reconciler) newBinder() *binding.Binder {
	return binding.New(r.store(), r.folder, &r.intake, &r.status.binding)
}

// mayReturn fails if the folder has gone, and the store may be going the same way.
func (r *reconciler) mayReturn(awaited bool) error {
	if r.lostAt.IsZero() {
		return nil
	}
	if err := r.site.CheckStore(); err != nil {
		return err
	}
	if !awaited && time.Since(r.lostAt) < removalTime {
		return fmt.Errorf("its folder %w", vfs.ErrMoved)
	}
	store := r.store()
	tables, err := store.Tables()
	for i := 0; i < len(tables) && err == nil; i++ {
		if tables[i].Obstacle == "" {
			_, err = store.Stamp(tables[i])
		}
	}
	return err
}

// detach closes the folder, once the reconciler's goroutine has ended.
func (r *reconciler) detach() {
	r.intake.Close()
	switch {
	case r.folder == nil:
		return
	case r.binder == nil:
		r.folder.Drop(folder.Lock)
	default:
		if r.status.doubted.Load() {
			r.drop(folder.Rosters, errDenied)
		}
		r.binder.Restamp()
		r.folder.Close()
	}
	r.forgetFolder()
}

// forgetFolder forgets a folder that is no longer locked.
func (r *reconciler) forgetFolder() {
	r.signals.hasFiles.Store(false)
	r.folder, r.binder, r.covered = nil, nil, 0
}

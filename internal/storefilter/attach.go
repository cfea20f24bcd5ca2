package storefilter

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// This file has how the reconciler gets its folder, and lets go of it.

// removalTime is how long a folder that has gone is left gone, unless someone waits for the filter.
// Whoever has removed it may be about to remove the store's, which must then be empty.
const removalTime = 2 * time.Second

// claimFolder creates and locks the folder while Open has not returned. If it cannot, the first
// round will say why.
func (r *reconciler) claimFolder() { r.folder, _ = r.filter.site.Lock(vfs.Write) }

// attach makes sure that the folder is locked and its state is read.
func (r *reconciler) attach(awaited bool) (err error) {
	if r.folder != nil {
		if err := r.folder.CheckLock(); err != nil {
			r.standAside(err)
			r.folder.Unlock()
			r.letGo()
			r.lostAt = time.Now()
		}
	}
	if r.folder == nil {
		if err := r.mayReturn(awaited); err != nil {
			return err
		}
		if r.folder, err = r.filter.site.Lock(vfs.Write); err != nil {
			return err
		}
		r.lostAt = time.Time{}
	}
	if r.loaded {
		return nil
	}
	switch err := r.folder.Load(); {
	case errors.Is(err, format.ErrVersion):
		r.folder.Unlock()
		r.letGo()
		return obstacle{fmt.Errorf("%w; remove its folder to have the filter built anew", err)}
	case err != nil && !folder.IsLost(err):
		return err
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		r.noteFault(err)
	}
	r.loaded = true
	r.filter.signals.hasFiles.Store(true)
	r.filter.signals.disk.send()
	if r.failures.failures == 0 {
		r.startCollectors()
	}
	return nil
}

// mayReturn fails if the folder has gone, and the store may be going the same way.
func (r *reconciler) mayReturn(awaited bool) error {
	if r.lostAt.IsZero() {
		return nil
	}
	if err := r.filter.site.CheckStore(); err != nil {
		return err
	}
	if !awaited && time.Since(r.lostAt) < removalTime {
		return fmt.Errorf("its folder %w", vfs.ErrMoved)
	}
	tables, err := r.list()
	for i := 0; i < len(tables) && err == nil; i++ {
		if tables[i].Obstacle == "" {
			_, err = r.stamp(tables[i])
		}
	}
	return err
}

// detach closes the folder, once the store is closed.
func (r *reconciler) detach() {
	switch {
	case r.folder == nil:
		return
	case !r.loaded:
		r.folder.Unlock()
	default:
		if r.stopCollectors(); r.filter.signals.doubted.Load() {
			r.folder.Invalidate()
		}
		r.restamp()
		r.folder.Close()
	}
	r.letGo()
}

// letGo forgets a folder that is no longer locked.
func (r *reconciler) letGo() {
	r.stopCollectors()
	r.filter.signals.hasFiles.Store(false)
	r.folder, r.loaded, r.audited, r.tables = nil, false, false, newTableNotes()
}

func (r *reconciler) startCollectors() {
	shelf := r.folder.Shelf()
	r.filter.collected.shelf.Store(&shelf)
}

func (r *reconciler) stopCollectors() { r.filter.collected.shelf.Store(nil) }

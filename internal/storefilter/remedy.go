package storefilter

import (
	"errors"
	"fmt"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/pace"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// This file says what the filter gives up after each kind of error. It always stands aside first.

// The errors that the reconciler finds by itself.
var (
	errStarved   = fmt.Errorf("%w: it has removed its files, as the store is running out of disk", folder.ErrNoRoom)
	errOvergrown = errors.New("most tables that it covered are gone, so it is being built again")
	errPanic     = errors.New("panic")
)

// These kinds of error have the words of the one that they wrap.
type (
	lostFolder    struct{ error } // it was moved, removed or replaced
	laterRelease  struct{ error } // has written the state
	damagedMirror struct{ error } // lookups or the scrubber have found it so
)

func (e lostFolder) Unwrap() error    { return e.error }
func (e laterRelease) Unwrap() error  { return e.error }
func (e damagedMirror) Unwrap() error { return e.error }

// A trouble is an error, and the facts that decide what to do about it.
type trouble struct {
	err       error
	hasFiles  bool // the folder has space to give up
	hasMirror bool
	inMemory  bool
}

// A remedy is what to do about a trouble.
type remedy struct {
	drop    folder.Part
	noFault bool // nothing is broken, so LastFault stays as it is
	blocks  bool // waiting will not help, so those who wait get the error
	mends   bool // the drop removes the cause, so the round goes on
}

// cause returns what to tell the operator of the error that this is the remedy for.
func (m remedy) cause(err error) Cause {
	switch {
	case errors.Is(err, errDenied):
		return causeMismatch
	case m.blocks:
		return causeObstacle
	case m.noFault:
		return causeCatchingUp
	case errors.Is(err, folder.ErrNoRoom) || folder.IsDiskFull(err):
		return causeNoRoom
	}
	return causeFault
}

// remedies has a row for each kind of trouble. The first that applies counts.
var remedies = []struct {
	applies func(trouble) bool
	remedy
}{
	{ofType[laterRelease], remedy{drop: folder.Lock, noFault: true, blocks: true}},
	{ofType[lostFolder], remedy{drop: folder.Lock}},
	{ofType[binding.Obstacle], remedy{noFault: true, blocks: true}},

	// A whole filter stays until half the reserve is gone, since a compaction takes space only for a while. But rosters
	// without a mirror are of no use, and the system itself can refuse a write, for a quota or for want of inodes.
	{is(errStarved), remedy{drop: folder.AllFiles}},
	{func(t trouble) bool {
		return t.hasFiles && errors.Is(t.err, folder.ErrNoRoom) && (!t.hasMirror || t.inMemory)
	}, remedy{drop: folder.AllFiles}},
	{func(t trouble) bool {
		return t.hasFiles && folder.IsDiskFull(t.err) && !ofType[binding.TableError](t)
	}, remedy{drop: folder.AllFiles}},

	{is(errDeniedTwice), remedy{blocks: true}},
	{is(errDenied), remedy{drop: folder.Rosters}},
	{is(binding.ErrSplitChanged), remedy{drop: folder.Rosters, mends: true}},

	{is(errOvergrown), remedy{drop: folder.Mirror, noFault: true, mends: true}},
	{is(errPanic), remedy{drop: folder.Mirror}},
	{ofType[damagedMirror], remedy{drop: folder.Mirror, mends: true}},
	{func(t trouble) bool {
		return ofType[folder.MirrorError](t) && folder.Spoils(t.err)
	}, remedy{drop: folder.Mirror, mends: true}},

	// These are the fault of the system, so the mirror's file is worth keeping.
	{ofType[folder.MirrorError], remedy{drop: folder.OpenMirror}},
	{is(folder.ErrUnopened), remedy{drop: folder.OpenMirror}},
}

func is(target error) func(trouble) bool {
	return func(t trouble) bool { return errors.Is(t.err, target) }
}

func ofType[E error](t trouble) bool {
	_, ok := errors.AsType[E](t.err)
	return ok
}

// remedyFor drops nothing for a trouble that has no row.
func remedyFor(t trouble) remedy {
	for _, row := range remedies {
		if row.applies(t) {
			return row.remedy
		}
	}
	return remedy{}
}

func (r *reconciler) trouble(err error) trouble {
	return trouble{err: err, hasFiles: r.signals.hasFiles.Load(), hasMirror: r.folder != nil && r.folder.HasMirror(), inMemory: r.site.InMemory()}
}

// giveUp stands aside for an error, and drops what its remedy says.
func (r *reconciler) giveUp(err error) remedy {
	t := r.trouble(err)
	m := remedyFor(t)
	r.status.standAside(err, m.cause(err))
	r.status.writeLog()
	r.covered = 0
	r.lackedRoom = r.lackedRoom || errors.Is(err, folder.ErrNoRoom) || m.drop == folder.AllFiles
	if !m.mends || m.drop == folder.Rosters {
		r.intake.Stop() // their rosters would be of no use, and would pile up until the next round
	}
	switch {
	case m.drop == folder.Lock && r.folder != nil:
		r.folder.Drop(folder.Lock)
		r.forgetFolder()
	case r.binder != nil:
		r.drop(m.drop, err)
		if m.drop >= folder.Mirror && !m.noFault && (t.hasMirror || m.drop != folder.AllFiles) {
			r.noteLoss(err)
		}
	}
	return m
}

// drop gives up a part of a folder that stays locked, and tells the binder.
func (r *reconciler) drop(part folder.Part, why error) {
	if fault, ok := errors.AsType[*roster.Fault](why); ok && folder.Spoils(why) {
		r.binder.Distrust(fault.ID)
	}
	r.folder.Drop(part)
	switch part {
	case folder.Mirror:
		r.binder.Prune()
	case folder.Rosters:
		r.binder = r.newBinder()
	case folder.AllFiles:
		r.binder.ForgetRosters()
		r.binder.Prune()
		r.signals.hasFiles.Store(false)
		r.status.update(func(s *Stats) { s.Entries, s.FilterBytes, s.RosterBytes = 0, 0, 0 })
	}
}

// noteLoss counts a mirror that a fault has made useless.
func (r *reconciler) noteLoss(why error) {
	const forgottenAfter = time.Hour
	if time.Since(r.losses.Until) > forgottenAfter {
		r.losses = pace.Backoff{}
	}
	r.losses, r.lastLoss = r.losses.Fail(time.Now(), true), why
}

// checkLosses fails while it is too soon to build what may only be lost again, unless someone is waiting.
func (r *reconciler) checkLosses(awaited bool) error {
	if awaited || r.folder.HasMirror() || !r.losses.Persists() || time.Now().After(r.losses.Until) {
		return nil
	}
	return fmt.Errorf("it has been lost %d times, and pauses before it is built again; the last time: %s", r.losses.Costly, r.lastLoss.Error())
}

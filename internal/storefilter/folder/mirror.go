package folder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"syscall"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// This file keeps the mirror in step with the state.
//
// A round makes its rosters durable, and then a state that names the change. It
// applies the change, syncs, and saves a state that covers it. The changes come in a
// fixed order, so after a crash the mirror's Seq says where to go on. What does not add
// up is dropped, and built again from the rosters.

// mirrorOptions leave the syncing to the rounds. A mirror in memory has a whole copy mapped anyway.
func (d *Folder) mirrorOptions() writer.Options {
	o := writer.Options{SyncInterval: -1, MaxDirtyBytes: d.site.maxDirtyBytes}
	if d.site.inMemory {
		o.MaxDirtyBytes = math.MaxInt64
	}
	return o
}

// A mirror takes 11.3 bits for each entry of its capacity at the default rate, so
// these, in percent of the entries, keep it under 18 bits for each that it has.
const (
	grownCapacity   = 145
	largestCapacity = 150
	shrunkCapacity  = 125
	minCapacity     = 1 << 14
)

// Mirror returns the mirror if it is open, and otherwise nil.
func (d *Folder) Mirror() *writer.Writer { return d.mirror }

// openMirror opens the file that the state names. It reports whether that is provably
// the one that the state was written for, and not a copy, which may differ.
func (d *Folder) openMirror(o writer.Options) (original bool, _ error) {
	mode := vfs.Write
	if o.ReadOnly {
		mode = vfs.Read
	}
	f, err := filterfile.Open(d.fs, d.mirrorPath(), mode)
	if err != nil {
		return false, err
	}
	s := &d.State
	stamp, _ := d.fs.Stamp(f.Path) // without one, it is not proven
	logID := f.Header.LogID
	hasOurLog := logID != 0 && (s.logMark == d.markOf(logID) || s.logMark == logID)
	if original = hasOurLog; s.stamp != 0 {
		original = d.Unchanged(s.stamp, stamp) && (hasOurLog || logID == 0)
	}
	if d.mirror, err = writer.Load(f, o); err != nil {
		return false, err
	}
	if h := d.mirror.Header(); h.Seed != s.Seed || h.Seq < s.seq || h.Seq > s.seq && !s.midRound() {
		return false, d.mismatch("it is not the one that the state describes")
	}
	return original, nil
}

// markOf returns what the state knows the mirror's log by. A writer may go on with the log that it finds,
// so the id alone would not tell the mirror from a copy that has since gone another way. The files' identities do.
//
// A state may also have the bare id, if its writer began a new log at every Open.
func (d *Folder) markOf(logID uint64) uint64 {
	file, _ := d.fs.Stamp(d.mirrorPath()) // if either is missing, the mirror is of no use anyway
	log, _ := d.fs.Stamp(wal.Path(d.mirrorPath()))
	return hashOf(logID, file.Identity, log.Identity)
}

func (d *Folder) mismatch(why string) error {
	return fmt.Errorf("%s is %w", d.mirrorPath(), frame.Corrupt(why))
}

// Resume opens the mirror for writing, unless it is open. If it fails, the mirror must be
// suspended or dropped; see Spoils.
func (d *Folder) Resume() error {
	if d.mirror != nil {
		return nil
	}
	original, err := d.openMirror(d.mirrorOptions())
	if err != nil {
		return err
	}
	if !original {
		return fmt.Errorf("%s was copied or changed since it was last used", d.mirrorPath())
	}
	d.State.logMark, d.State.stamp = d.markOf(d.mirror.LogID()), 0
	return d.Save()
}

// Borrow opens the mirror for reading, and returns the rosters that it should hold whole. Unless
// that is proven, Compare must bear it out.
func (d *Folder) Borrow() (held []roster.Ref, proven bool, _ error) {
	original, err := d.openMirror(writer.Options{ReadOnly: true})
	// A round that was cut short may have taken any hash of the rosters that were leaving,
	// and the mirror's Seq then proves nothing.
	return without(d.State.Covered, d.State.leaving), original && !d.State.midRound(), err
}

// MirrorFault says what is known to be wrong with the open mirror, if anything is.
func (d *Folder) MirrorFault() error {
	if d.mirror == nil {
		return nil
	}
	if err := d.mirror.Segments().Fault(); err != nil {
		return err
	}
	if _, lost := d.mirror.Segments().Blind(); lost > 0 {
		return d.mismatch("it has lost segments")
	}
	return nil
}

// Spoils reports whether an error in the use of a file is the fault of that file, so that a
// new one may do better. If not, it is that of the system, and the file is worth keeping.
func Spoils(err error) bool {
	if errors.Is(err, ErrNoRoom) || errors.Is(err, vfs.ErrMoved) || errors.Is(err, vfs.ErrLocked) {
		return false
	}
	if named, ok := errors.AsType[*fs.PathError](err); ok && named.Op == "map" {
		return false
	}
	errno, ofSystem := errors.AsType[syscall.Errno](err)
	return !ofSystem || IsLost(err) || errno == syscall.EIO || errors.Is(err, fs.ErrPermission)
}

// SuspendMirror closes the mirror as a crash would. Resume can go on from there.
func (d *Folder) SuspendMirror() {
	if d.mirror != nil {
		d.mirror.Discard()
		d.mirror = nil
	}
}

// DropMirror gives the mirror up. The next sweep removes it.
func (d *Folder) DropMirror() {
	d.SuspendMirror()
	d.State = State{Seed: d.State.Seed, Bindings: d.State.Bindings}
}

// closeMirror closes the mirror, whose log may stay pending, and saves a state that knows it by its stamp.
func (d *Folder) closeMirror() error {
	if mirror := d.mirror; mirror != nil {
		d.mirror = nil
		if err := mirror.CloseQuickly(); err != nil {
			return err
		}
		d.State.stamp = d.stampOf(d.mirrorPath())
	}
	return d.Save()
}

func capacityOf(entries, percent uint64) uint64 { return max(entries*percent/100, minCapacity) }

// CapacityFor returns the capacity of a new mirror for some entries, or 0 if the open one
// suits them.
func (d *Folder) CapacityFor(entries uint64, rate float64) uint64 {
	if d.mirror == nil {
		return capacityOf(entries, grownCapacity)
	}
	switch h := d.mirror.Header(); {
	case entries > h.Capacity:
		return capacityOf(entries, grownCapacity)
	case h.Capacity > capacityOf(entries, largestCapacity) || h.FalsePositiveRate != rate:
		return capacityOf(entries, shrunkCapacity)
	}
	return 0
}

// MayHold reports whether the mirror may be large enough for some entries. It need not be open.
func (d *Folder) MayHold(entries uint64) bool {
	if d.mirror != nil {
		return entries <= d.mirror.Header().Capacity
	}
	return d.State.HasMirror() && entries <= capacityOf(roster.Total(d.State.Covered), largestCapacity)
}

// NewMirrorBytes returns the most that a new mirror for some entries takes on disk, and its log.
func NewMirrorBytes(entries uint64, rate float64) (file, log int64) {
	h, err := layout.NewHeader(layout.Config{Capacity: capacityOf(entries, grownCapacity), FalsePositiveRate: rate})
	if err != nil {
		return 0, 0 // Rebuild will say why
	}
	file = h.SegmentOffset(h.Segments)
	return file, writer.DefaultLogBytes(file)
}

// Rebuild makes a mirror of some rosters, and saves a state that names it. The old one serves
// lookups meanwhile. If Mirror returns another afterwards, or none, the old one is the caller's
// to discard.
//
// A new mirror that cannot be opened is kept for Resume, so that it is not written again.
func (d *Folder) Rebuild(refs []roster.Ref, capacity uint64, rate float64, progress bulk.Progress) error {
	h, err := layout.NewHeader(layout.Config{Capacity: capacity, FalsePositiveRate: rate, Seed: d.State.Seed})
	if err != nil {
		return err
	}
	number := filterfile.NewID()
	path, hashes := d.path(mirrorName(number)), func() bulk.HashReader { return d.Shelf().Sum(refs).UpTo }
	if err := bulk.FromHashes(d.fs, path, h, hashes, d.lock, progress); err != nil {
		return err
	}
	d.State = State{Seed: d.State.Seed, mirrorID: number, Covered: refs, Bindings: d.State.Bindings}
	if d.mirror, err = writer.Open(d.fs, path, d.mirrorOptions()); err != nil {
		d.State.stamp = d.stampOf(path)
		return errors.Join(err, d.Save())
	}
	d.State.logMark = d.markOf(d.mirror.LogID())
	return d.Save()
}

// PlanRound returns the rosters that must leave the mirror and come to it, for it to cover refs.
// If a round was cut short, it returns that one instead.
func (d *Folder) PlanRound(refs []roster.Ref) (leaving, coming []roster.Ref) {
	s := &d.State
	if s.midRound() {
		return s.leaving, s.coming
	}
	return without(s.Covered, refs), without(refs, s.Covered)
}

// MidRound reports whether a round was cut short. It must be finished before the mirror is used.
func (d *Folder) MidRound() bool { return d.State.midRound() }

// RunRound does what PlanRound has returned. Lookups go on: a hash that is in both sums is
// never touched. If it fails, and not for ctx, the mirror must be suspended or dropped.
func (d *Folder) RunRound(ctx context.Context, leaving, coming []roster.Ref) error {
	s := &d.State
	if !s.midRound() {
		s.leaving, s.coming = leaving, coming
		if err := d.Save(); err != nil {
			return err
		}
	}
	var (
		applied = d.mirror.Header().Seq - s.seq // before the round was cut short
		space   = d.mirror.Segments().Space()
		records []uint64
	)
	err := d.Shelf().Diff(s.leaving, s.coming).Each(func(changes []roster.Change) error {
		skipped := min(applied, uint64(len(changes)))
		applied, records = applied-skipped, records[:0]
		for _, c := range changes[skipped:] {
			op := format.OpAdd
			if c.Leaves {
				op = format.OpDelete
			}
			records = append(records, uint64(format.NewRecord(op, space.Scale(c.Hash))))
		}
		for batch := range slices.Chunk(records, writer.BatchRecords) {
			if _, err := d.mirror.Apply(batch); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	if errors.Is(err, writer.ErrNotFound) || err == nil && applied > 0 {
		return d.mismatch("it does not hold what the state says")
	}
	if err == nil {
		err = d.mirror.Sync()
	}
	if err != nil {
		return err
	}
	s.Covered = append(without(s.Covered, s.leaving), s.coming...)
	s.seq, s.leaving, s.coming = d.mirror.Header().Seq, nil, nil
	return d.Save()
}

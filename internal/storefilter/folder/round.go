package folder

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// This file keeps the mirror in step with the state.
//
// A round makes its rosters durable, and then a state that names the change. It
// applies the change, syncs, and saves a state that covers it. The changes come in a
// fixed order, so after a crash the mirror's Seq says where to go on. What does not add
// up is dropped, and built again from the rosters.
//
// Long work calls proceed now and then, and stops with its error. Proceed may prune the folder.

// Cover has the open mirror hold some rosters, by a round. Lookups go on meanwhile: a hash that is in both the old
// rosters and the new is never touched. Any error but that of proceed is a MirrorError.
func (d *Folder) Cover(refs []roster.Ref, proceed func() error) error {
	s := &d.state
	s.leaving, s.coming = without(s.covered, refs), without(refs, s.covered)
	if !s.midRound() {
		d.endWork()
		return nil
	}
	if err := d.Save(); err != nil {
		s.leaving, s.coming = nil, nil
		return MirrorError{err}
	}
	return d.runRound(proceed)
}

// runRound does what is left of the round that the state names.
func (d *Folder) runRound(proceed func() error) error {
	s := &d.state
	var stopped error
	noteStop := func() error {
		stopped = proceed()
		return stopped
	}
	err := roster.Sorting().With(d.Shelf().MemoryFor(s.leaving, s.coming), noteStop, func() error { return d.applyChanges(noteStop) })
	if stopped != nil {
		return stopped
	}
	if err == nil {
		err = d.writer.Sync()
	}
	if err == nil {
		s.covered = append(without(s.covered, s.leaving), s.coming...)
		s.seq, s.leaving, s.coming = d.mirror.Header().Seq, nil, nil
		err = d.Save()
	}
	if err != nil {
		return MirrorError{err}
	}
	d.endWork()
	return nil
}

// endWork notes that nothing is left half done.
func (d *Folder) endWork() {
	d.removeBookmark()
	d.buildCutShort = false
}

// applyChanges applies those changes of the round that the mirror lacks.
func (d *Folder) applyChanges(proceed func() error) error {
	var (
		s       = &d.state
		diff    = d.Shelf().Diff(s.leaving, s.coming)
		applied = d.mirror.Header().Seq - s.seq // before the round was cut short
		place   = bookmark{round: s.roundID()}
		records []uint64
	)
	if b := d.bookmark; b != nil && b.round == place.round && b.changes <= applied {
		place = *b
		if err := diff.SkipTo(b.hash); err != nil {
			return err
		}
	}
	err := diff.Each(func(changes []roster.Change, last uint64) error {
		done := min(max(applied, place.changes)-place.changes, uint64(len(changes)))
		records = appendRecords(records[:0], d.View().Space(), changes[done:])
		for batch := range slices.Chunk(records, writer.BatchRecords) {
			if _, err := d.writer.ChangeAll(batch); err != nil {
				return err
			}
		}
		place.hash, place.changes = last, place.changes+uint64(len(changes))
		if last == math.MaxUint64 {
			return nil
		}
		err := proceed()
		if err != nil {
			d.setBookmark(place)
		}
		return err
	})
	if errors.Is(err, writer.ErrNotFound) || err == nil && place.changes < applied {
		return d.mismatch("it does not hold what the state says")
	}
	return err
}

func appendRecords(records []uint64, space layout.Space, changes []roster.Change) []uint64 {
	for _, c := range changes {
		op := format.OpAdd
		if c.Leaves {
			op = format.OpDelete
		}
		records = append(records, uint64(format.NewRecord(op, space.Scale(c.Hash))))
	}
	return records
}

// Rebuild makes a new mirror of some rosters, and saves a state that names it. The old mirror serves lookups
// until the new one is whole and open. Rebuild then calls built, and discards the old one.
//
// A new file is written in one go, and is lost if that is cut short. If that has happened in the last Open, it may
// well happen again. So Rebuild then writes an empty file, and fills that by a round, which is slower but can be resumed.
func (d *Folder) Rebuild(refs []roster.Ref, capacity uint64, rate float64, proceed func() error, built func()) error {
	if !d.buildCutShort {
		return d.build(refs, capacity, rate, func(done, total int64) error {
			if done == total {
				return nil
			}
			if d.bookmark == nil || *d.bookmark != (bookmark{}) {
				d.setBookmark(bookmark{})
			}
			return proceed()
		}, proceed, built)
	}
	if err := d.build(nil, capacity, rate, nil, proceed, func() {}); err != nil {
		return err
	}
	if err := d.Cover(refs, proceed); err != nil {
		return err
	}
	built()
	return nil
}

// build writes a new mirror in one go. If that cannot be opened, it is kept for Resume, so that it is not written again.
func (d *Folder) build(refs []roster.Ref, capacity uint64, rate float64, progress bulk.Progress, proceed func() error, built func()) error {
	h, err := layout.NewHeader(layout.Config{Capacity: capacity, FalsePositiveRate: rate, Seed: d.state.seed})
	if err != nil {
		return err
	}
	number := filterfile.NewID()
	path, hashes := d.path(mirrorName(number)), func() bulk.HashReader { return d.Shelf().Sum(refs).UpTo }
	d.buildingBytes = h.SegmentOffset(h.Segments)
	err = roster.Sorting().With(d.Shelf().MemoryFor(refs), proceed, func() error { return bulk.FromHashes(d.fs, path, h, hashes, d.lock, progress) })
	d.buildingBytes = 0
	if err != nil {
		return err
	}

	old := d.writer
	d.state = state{seed: d.state.seed, mirrorID: number, covered: refs, bindings: d.state.bindings}
	err = d.useWriter(writer.Open(d.fs, path, d.mirrorOptions()))
	if err == nil {
		d.state.logMark = d.markOf(d.writer.LogID())
	} else {
		d.state.stamp = d.stampOf(path)
	}
	built()
	if old != nil {
		old.Discard()
	}
	err = errors.Join(err, d.Save())
	d.removeLeftovers() // even if the saved state names the old one: a crash then costs only another build
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnopened, err)
	}
	d.endWork()
	return nil
}

// ErrUnopened is the error of a new mirror that is whole, but is not open or not in a saved state. It must be
// closed, and Resume will see to the rest.
var ErrUnopened = errors.New("its new file cannot be put to use")

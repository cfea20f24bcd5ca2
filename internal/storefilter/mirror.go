package storefilter

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/store"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A mirror is a folder's filter file, and keeps it in step with the state.
//
// A round makes its rosters durable, and then a state that names the change. It
// applies the change, syncs, and saves a state that covers it. The changes come in a
// fixed order, so after a crash the file's Seq says where to go on. What does not add
// up is dropped, and built again from the rosters.
type mirror struct {
	*folder
	file *store.Store // nil if there is none that can be trusted
}

// mirrorOptions leave the syncing to the rounds.
var mirrorOptions = store.Options{SyncInterval: -1}

// A mirror takes 11.3 bits for each entry of its capacity at the default rate, so
// these, in percent of the entries, keep it under 18 bits for each that it has.
const (
	grownCapacity   = 145
	largestCapacity = 150
	shrunkCapacity  = 125
	minCapacity     = 1 << 14
)

// openFile opens the file that the state names. It reports whether that is provably
// the one that the state was written for, and not a copy, which may differ.
func (m *mirror) openFile(o store.Options) (original bool, _ error) {
	mode := vfs.Write
	if o.ReadOnly {
		mode = vfs.Read
	}
	f, err := store.OpenFile(m.fs, m.mirrorPath(), mode)
	if err != nil {
		return false, err
	}
	stamp, _ := m.fs.Stamp(f.Path) // without one, it is not proven
	original = f.Header.LogID != 0 && f.Header.LogID == m.logID || stamp != 0 && stamp == m.stamp
	if m.file, err = store.Load(f, o); err != nil {
		return false, err
	}
	if h := m.file.Header(); h.Seed != m.seed || h.Seq < m.seq || h.Seq > m.seq && !m.midRound() {
		return false, m.mismatch("it is not the one that the state describes")
	}
	return original, nil
}

func (m *mirror) mismatch(why string) error {
	return fmt.Errorf("%s is %w", m.mirrorPath(), frame.Corrupt(why))
}

// resume opens the file for writing, and finishes the round that was under way.
func (m *mirror) resume(ctx context.Context) error {
	original, err := m.openFile(mirrorOptions)
	if err != nil {
		return err
	}
	if !original {
		return fmt.Errorf("%s was copied or changed since it was last used", m.mirrorPath())
	}
	m.logID, m.stamp = m.file.LogID(), 0
	if err := m.save(); err != nil || !m.midRound() {
		return err
	}
	return m.finishRound(ctx)
}

// drop gives the file up. The next sweep removes it.
func (m *mirror) drop() {
	if m.file != nil {
		m.file.Discard()
	}
	m.file, m.state = nil, state{seed: m.seed, bindings: m.bindings}
}

// close closes the file, and saves a state that knows it by its stamp.
func (m *mirror) close() error {
	if file := m.file; file != nil {
		m.file = nil
		if err := file.Close(); err != nil {
			return err
		}
		m.stamp, _ = m.fs.Stamp(m.mirrorPath()) // without one, it is built again
	}
	return m.save()
}

// capacityFor returns the capacity of a new file for some entries, or 0 if the present
// file suits them.
func (m *mirror) capacityFor(entries uint64, rate float64) uint64 {
	percent := func(p uint64) uint64 { return max(entries*p/100, minCapacity) }
	if m.file == nil {
		return percent(grownCapacity)
	}
	switch h := m.file.Header(); {
	case entries > h.Capacity:
		return percent(grownCapacity)
	case h.Capacity > percent(largestCapacity) || h.FalsePositiveRate != rate:
		return percent(shrunkCapacity)
	}
	return 0
}

// rebuild makes a file of some rosters, and saves a state that names it. The old file
// serves lookups meanwhile, and is the caller's to discard once it does not.
func (m *mirror) rebuild(refs []roster.Ref, capacity uint64, rate float64, progress bulk.Progress) error {
	h, err := layout.NewHeader(layout.Config{Capacity: capacity, FalsePositiveRate: rate, Seed: m.seed})
	if err != nil {
		return err
	}
	old, number := m.state, store.NewID()
	path, hashes := m.path(mirrorName(number)), func() bulk.HashReader { return m.shelf().Sum(refs).UpTo }
	if err := bulk.FromHashes(m.fs, path, h, hashes, m.lock, progress); err != nil {
		return err
	}
	file, err := store.Open(m.fs, path, mirrorOptions)
	if err != nil {
		return err
	}
	m.state = state{seed: m.seed, mirrorID: number, covered: refs, logID: file.LogID(), bindings: m.bindings}
	if err := m.save(); err != nil {
		m.state = old
		file.Discard()
		return err
	}
	m.file = file
	return nil
}

// change has the file cover other rosters. Lookups go on: a hash that is in both sums
// is never touched. If it fails, and not for ctx, the file must be dropped.
func (m *mirror) change(ctx context.Context, refs []roster.Ref) error {
	if m.leaving, m.coming = without(m.covered, refs), without(refs, m.covered); !m.midRound() {
		return nil
	}
	if err := m.save(); err != nil {
		return err
	}
	return m.finishRound(ctx)
}

func (m *mirror) finishRound(ctx context.Context) error {
	var (
		applied = m.file.Header().Seq - m.seq // before a crash or a Close
		space   = m.file.Space()
		records []uint64
	)
	err := m.shelf().Diff(m.leaving, m.coming).Each(func(changes []roster.Change) error {
		skipped := min(applied, uint64(len(changes)))
		applied, records = applied-skipped, records[:0]
		for _, c := range changes[skipped:] {
			op := format.OpAdd
			if c.Leaves {
				op = format.OpDelete
			}
			records = append(records, uint64(format.NewRecord(op, space.Scale(c.Hash))))
		}
		for batch := range slices.Chunk(records, store.BatchRecords) {
			if _, err := m.file.Apply(batch); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	if errors.Is(err, store.ErrNotFound) || err == nil && applied > 0 {
		return m.mismatch("it does not hold what the state says")
	}
	if err == nil {
		err = m.file.Sync()
	}
	if err != nil {
		return err
	}
	m.covered = append(without(m.covered, m.leaving), m.coming...)
	m.seq, m.leaving, m.coming = m.file.Header().Seq, nil, nil
	return m.save()
}

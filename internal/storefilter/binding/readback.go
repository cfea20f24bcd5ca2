package binding

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// sortedAtOnce returns how many hashes of a table are sorted in memory. More are spilled to disk.
// It is low enough for a few stores to be adopted side by side.
func sortedAtOnce() int { return int(max(roster.Sorting().Half/64, 1<<16)) }

// readBack takes the roster that is named after a table's bytes, or else makes that one.
//
// A roster that is made here never takes a collector's id. Pebble can copy part of a
// file with its properties, and the roster of that part must not pass for the whole's.
func (b *Binder) readBack(ctx context.Context, e *entry, proceed func() error) error {
	shelf, ref := b.folder.Shelf(), roster.Ref{}
	read := func(file TableFile) error {
		id, err := contentID(ctx, io.NewSectionReader(file, 0, e.stamp.Size), e.Table, shelf.Seed)
		if err != nil {
			return TableError{err}
		}
		if ref, err = shelf.VerifyAndSync(id); err == nil {
			return nil
		}
		b.progress.Read.Add(1)
		ref, err = writeRoster(shelf, id, e.keys, func(add func(prefix []byte) error) error {
			return file.Keys(e.Table, Cancellable(ctx, func(key []byte) error { return add(key[:b.store.Split(key)]) }))
		})
		if err != nil {
			b.folder.NoteRoster(roster.Ref{ID: id}) // it may have got its name all the same
		}
		return err
	}
	err := roster.Sorting().With(bulk.KeySetBytes(e.keys, sortedAtOnce()), proceed, func() error { return b.store.WithTable(e.Table, read) })
	if err == nil {
		e.roster = ref
	} else if errors.Is(err, folder.ErrNoRoom) { // its sample may have misled us
		e.roster.Count = min(4*e.roster.Count, e.keys)
	}
	return err
}

// contentID names a roster after all the bytes of a table's file, and its bounds.
func contentID(ctx context.Context, file *io.SectionReader, t Table, seed uint64) (roster.ID, error) {
	digest, buf := xxhash.NewWithSeed(seed), make([]byte, min(256<<10, file.Size()))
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

// writeRoster makes a durable roster of about so many prefixes, which scan gives to add, in bounded memory.
func writeRoster(shelf roster.Shelf, id roster.ID, expected uint64, scan func(add func(prefix []byte) error) error) (ref roster.Ref, err error) {
	t, err := vfs.CreateTemp(shelf.FS, shelf.Path(id), nil)
	if err != nil {
		return ref, err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	var spillErr error
	prefixes := bulk.NewKeySet(t, shelf.Seed, true)
	prefixes.Expect(expected, sortedAtOnce())
	if err := scan(func(prefix []byte) error {
		spillErr = prefixes.Add(prefix)
		return spillErr
	}); err != nil {
		return ref, cmp.Or(spillErr, error(TableError{err}))
	}
	var w roster.Writer
	w.Start(shelf, t, roster.Ref{ID: id, Count: prefixes.Sort()})
	if err := prefixes.Each(w.Append); err != nil {
		return ref, err
	}
	if ref, err = w.Finish(); err != nil {
		return ref, err
	}
	return ref, t.Publish(nil)
}

package bulk

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/hashsort"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// ErrIncompatible means that filters give the same key different fingerprints.
var ErrIncompatible = errors.New("filters are incompatible")

// Resize replaces an open file by one of another capacity, which it passes to install.
// Lookups go on meanwhile; changes return writer.ErrFrozen. See Writer.Replace for
// what a failure leaves.
func Resize(w *writer.Writer, capacity uint64, progress Progress, install func(*writer.Writer)) error {
	defer w.Segments().Scan()()
	return rewrite(w, progress, install, func(old format.Header) (format.Header, Source, error) {
		h, err := layout.Resized(old, capacity)
		if err == nil && capacity < h.Count {
			err = fmt.Errorf("%w: a capacity of %d is below the %d keys stored", writer.ErrFull, capacity, h.Count)
		}
		return h, sourceOf(w), cmp.Or(err, w.Segments().Fault())
	})
}

// Clear is like Resize, but keeps the capacity and drops all the fingerprints. That counts
// as one operation.
func Clear(w *writer.Writer, install func(*writer.Writer)) error {
	return rewrite(w, nil, install, func(h format.Header) (format.Header, Source, error) {
		h.Seq++
		return h, func(dst []uint64, _ uint64) ([]uint64, bool, error) { return dst, false, nil }, nil
	})
}

func rewrite(w *writer.Writer, progress Progress, install func(*writer.Writer), plan func(format.Header) (format.Header, Source, error)) error {
	if err := w.Freeze(); err != nil {
		return err
	}
	var t *vfs.Temp
	h, src, err := plan(w.Header())
	if f := w.File(); err == nil {
		t, err = vfs.CreateTemp(f.FS, f.Path, f.File)
	}
	if err != nil {
		w.Thaw()
		return err
	}
	if err = Write(t, h, src, progress); err == nil {
		err = w.Replace(t, install)
	} else {
		w.Thaw()
	}
	return errors.Join(err, t.Close())
}

// sourceOf lists an open file that does not change meanwhile. It fails at a
// damaged segment, which a repair with keys could still restore.
func sourceOf(w *writer.Writer) Source {
	var (
		segment  segments.Contents // the last one read
		rest     []uint64          // its fingerprints that are yet to be returned
		next     int               // the segment after it
		from, to uint64            // the range that rest stands for
	)
	return func(dst []uint64, limit uint64) (_ []uint64, lost bool, _ error) {
		for from < limit {
			if from == to {
				if err := w.Segments().Read(next, &segment); err != nil {
					return nil, false, err
				}
				if segment.Fault != nil {
					return nil, false, w.Segments().SegmentError(next, segment.Fault)
				}
				rest, to = segment.Fingerprints, w.Segments().Limit(next)
				next++
			}
			n, _ := slices.BinarySearch(rest, limit)
			dst, rest, from = append(dst, rest[:n]...), rest[n:], min(to, limit)
			lost = lost || segment.State == segments.Lost
		}
		return dst, lost, nil
	}
}

// Merge makes a filter file that holds the fingerprints of all of srcs.
func Merge(fsys vfs.FS, dst string, srcs []string, progress Progress) (err error) {
	if len(srcs) == 0 {
		return errors.New("merge needs at least one filter to read")
	}
	t, err := NewTarget(fsys, dst, false, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	var (
		h       format.Header
		sources []*writer.Writer
	)
	for i, path := range srcs {
		w, openErr := writer.Open(fsys, path, writer.Options{ReadOnly: true})
		if openErr != nil {
			return openErr
		}
		defer func() { err = errors.Join(err, w.Close()) }()
		if i == 0 {
			h = w.Header()
		} else if h, err = combine(h, w.Header()); err != nil {
			return fmt.Errorf("%s and %s: %w", srcs[0], path, err)
		}
		defer w.Segments().Scan()()
		sources = append(sources, w)
	}
	if h, err = layout.Resized(h, max(h.Capacity, h.Count)); err != nil {
		return err
	}
	return t.finish(h, true, func() Source { return union(sources) }, progress)
}

// combine returns the header for the contents of two filters together.
func combine(a, b format.Header) (format.Header, error) {
	if a.Seed != b.Seed {
		return a, fmt.Errorf("%w: their seeds differ", ErrIncompatible)
	}
	if a.Universe != b.Universe {
		return a, fmt.Errorf("%w: they have %d and %d different fingerprints; create them with the same false-positive rate and the same maximum capacity",
			ErrIncompatible, a.Universe, b.Universe)
	}
	a.Capacity, a.MaxCapacity = max(a.Capacity, b.Capacity), max(a.MaxCapacity, b.MaxCapacity)
	a.FalsePositiveRate = min(a.FalsePositiveRate, b.FalsePositiveRate)
	a.Seq, a.Count = a.Seq+b.Seq, a.Count+b.Count
	return a, nil
}

func union(files []*writer.Writer) Source {
	var (
		sources []Source
		sorter  hashsort.Sorter
	)
	for _, w := range files {
		sources = append(sources, sourceOf(w))
	}
	return func(dst []uint64, limit uint64) (_ []uint64, anyLost bool, err error) {
		for _, src := range sources {
			var lost bool
			if dst, lost, err = src(dst, limit); err != nil {
				return nil, false, err
			}
			anyLost = anyLost || lost
		}
		sorter.Sort(dst)
		return dst, anyLost, nil
	}
}

package mmapfilter

import (
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/table"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// batchKeys is how many keys of a batch have their memory fetched side by side.
const batchKeys = 64

// MayContain reports whether the key may have been added. It also reports true
// whenever it is in doubt: the key's segment is damaged or cannot be read, another
// program has written over the file, or the filter is closed.
func (f *Filter) MayContain(key []byte) bool {
	return f.current.Load().Segments().Lookup(key)
}

// A fallback is a Filter that answers the lookups which need a latch.
type fallback Filter

func (f *fallback) Contains(fingerprint uint64) bool { return (*Filter)(f).contains(fingerprint) }

// MayContainBatch sets out[i] to MayContain(keys[i]). On a filter that is larger
// than the processor's cache, it is several times as fast. It panics if out is
// shorter than keys.
func (f *Filter) MayContainBatch(keys [][]byte, out []bool) {
	if len(out) < len(keys) {
		panic("mmapfilter: MayContainBatch: out is shorter than keys")
	}
	var (
		buf      [batchKeys]uint64
		verdicts [batchKeys]table.Verdict
	)
	defer f.current.Load().Segments().ScanFor(len(keys))()
	for len(keys) > 0 {
		fingerprints := f.fingerprints(&buf, keys)
		f.current.Load().Segments().ProbeAll(fingerprints, verdicts[:])
		for i, verdict := range verdicts[:len(fingerprints)] {
			out[i] = verdict == table.Present
			if verdict == table.Undecided {
				out[i] = f.contains(fingerprints[i])
			}
		}
		keys, out = keys[len(fingerprints):], out[len(fingerprints):]
	}
}

// fingerprints fills buf from the first of keys.
func (f *Filter) fingerprints(buf *[batchKeys]uint64, keys [][]byte) []uint64 {
	keys = keys[:min(len(keys), batchKeys)]
	for i, key := range keys {
		buf[i] = f.space.Scale(layout.Hash(key, f.space.Seed))
	}
	return buf[:len(keys)]
}

func (f *Filter) contains(fingerprint uint64) bool {
	for w := f.current.Load(); w != nil; w = f.successor(w) {
		if maybe, gone := w.Contains(fingerprint); !gone {
			return maybe
		}
	}
	return true
}

// Count returns the number of copies of the key's fingerprint, 64 at most. Where
// MayContain would be in doubt, it returns 1.
func (f *Filter) Count(key []byte) int {
	fingerprint := f.space.Scale(layout.Hash(key, f.space.Seed))
	for w := f.current.Load(); w != nil; w = f.successor(w) {
		if copies, gone := w.Segments().Count(fingerprint); !gone {
			return copies
		}
	}
	return 1
}

// successor returns the writer that has taken the place of w, or nil if none will.
func (f *Filter) successor(w *writer.Writer) *writer.Writer {
	if next := f.current.Load(); next != w {
		return next
	}
	if next := f.settled(); next != w {
		return next
	}
	return nil
}

// use has all calls go to a writer from now on.
func (f *Filter) use(w *writer.Writer) {
	w.Segments().SetFallback((*fallback)(f))
	f.current.Store(w)
}

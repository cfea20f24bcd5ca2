package mmapfilter

import "github.com/graveyard-filter/graveyard/internal/store"

// batchKeys is how many keys of a batch have their memory fetched side by side.
const batchKeys = 32

// MayContain reports whether the key may have been added. It also reports true
// whenever it is in doubt: the key's segment is damaged, or the filter is closed.
func (f *Filter) MayContain(key []byte) bool {
	fingerprint := f.space.Fingerprint(key)
	s := f.store.Load()
	answer := s.Contains(fingerprint)
	if answer == store.Gone {
		answer = f.askSuccessor(s, fingerprint)
	}
	return answer != store.No
}

// askSuccessor repeats a lookup that found the store s gone.
func (f *Filter) askSuccessor(s *store.Store, fingerprint uint64) store.Answer {
	for s = f.successor(s); s != nil; s = f.successor(s) {
		if answer := s.Contains(fingerprint); answer != store.Gone {
			return answer
		}
	}
	return store.Maybe
}

// successor returns the store that has taken the place of s, or nil if none will.
func (f *Filter) successor(s *store.Store) *store.Store {
	if next := f.store.Load(); next != s {
		return next
	}
	if next := f.settled(); next != s {
		return next
	}
	return nil
}

// MayContainBatch sets out[i] to MayContain(keys[i]). On a filter that is larger
// than the processor's cache, it is several times as fast. It panics if out is
// shorter than keys.
func (f *Filter) MayContainBatch(keys [][]byte, out []bool) {
	if len(out) < len(keys) {
		panic("mmapfilter: MayContainBatch: out is shorter than keys")
	}
	var buf [batchKeys]uint64
	for len(keys) > 0 {
		fingerprints := f.fingerprints(&buf, keys)
		s := f.store.Load()
		for _, fingerprint := range fingerprints {
			s.Prefetch(fingerprint)
		}
		for i, fingerprint := range fingerprints {
			answer := s.Contains(fingerprint)
			if answer == store.Gone {
				answer = f.askSuccessor(s, fingerprint)
			}
			out[i] = answer != store.No
		}
		keys, out = keys[len(fingerprints):], out[len(fingerprints):]
	}
}

// fingerprints fills buf from the first of keys.
func (f *Filter) fingerprints(buf *[batchKeys]uint64, keys [][]byte) []uint64 {
	keys = keys[:min(len(keys), batchKeys)]
	for i, key := range keys {
		buf[i] = f.space.Fingerprint(key)
	}
	return buf[:len(keys)]
}

// Count returns the number of copies of the key's fingerprint, 64 at most. Where
// MayContain would be in doubt, it returns 1.
func (f *Filter) Count(key []byte) int {
	fingerprint := f.space.Fingerprint(key)
	for s := f.store.Load(); s != nil; s = f.successor(s) {
		if copies, gone := s.Count(fingerprint); !gone {
			return copies
		}
	}
	return 1
}

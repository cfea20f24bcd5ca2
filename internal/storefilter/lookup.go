package storefilter

import (
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/recent"
)

// This file has the lookups that always ask. A Get may not; see get.go.

func (s *shared) sum(key []byte) uint64 { return xxhash.Sum64(key[:s.split(key)]) }

func (s *shared) recentHash(key []byte) uint64 { return layout.Mix(s.sum(key), s.salt) }

// An Answer is what a filter says of a key.
type Answer = recent.Answer

// The answers.
const (
	No    = recent.No
	Maybe = recent.Maybe
	Aside = recent.Blind // "maybe", as for every other key
)

// standsAside reports whether a lookup would be in vain.
func (f *Filter) standsAside() bool { return f.status.served.Load() == nil || f.recent.Blind() }

// MayContain is the answer that the user gets, who cannot put a "no" to the store. Only On gives one.
func (f *Filter) MayContain(key []byte) bool { return f.Mode() != On || f.Lookup(key) != No }

// Lookup asks for a key.
func (f *Filter) Lookup(key []byte) Answer { return f.lookup(f.sum(key)) }

func (f *Filter) lookup(sum uint64) Answer {
	answer := f.recent.Lookup(layout.Mix(sum, f.salt))
	mirror := f.status.served.Load() // only now, as it may have just taken the key from a generation
	switch {
	case mirror == nil:
		return Aside
	case answer != No:
		return answer
	case mayContain(mirror, sum):
		return Maybe
	}
	f.scrubber.noteDenial()
	return No
}

func mayContain(mirror *segments.View, sum uint64) bool {
	space := mirror.Space()
	return mirror.Contains(space.Scale(layout.Mix(sum, space.Seed)))
}

// batchKeys is how many keys of a batch have their memory fetched side by side.
const batchKeys = segments.BatchKeys

// lookupAll is Lookup for up to batchKeys keys. It reports false if the filter stands aside, and all of maybe is then true.
func (f *Filter) lookupAll(keys [][]byte, maybe []bool) (inUse bool) {
	var (
		sumBuf, hashBuf [batchKeys]uint64
		inMirror        [batchKeys]bool
	)
	sums, hashes := sumBuf[:len(keys)], hashBuf[:len(keys)]
	for i, key := range keys {
		sums[i] = f.sum(key)
		hashes[i] = layout.Mix(sums[i], f.salt)
	}
	sighted := f.recent.LookupAll(hashes, maybe)
	mirror := f.status.served.Load() // only now, as in lookup
	if !sighted || mirror == nil {
		setAll(maybe[:len(keys)])
		return false
	}
	space, fingerprints := mirror.Space(), hashes
	for i, sum := range sums {
		fingerprints[i] = space.Scale(layout.Mix(sum, space.Seed))
	}
	mirror.ContainsAll(fingerprints, inMirror[:])
	for i := range keys {
		maybe[i] = maybe[i] || inMirror[i]
	}
	if slices.Contains(maybe[:len(keys)], false) {
		f.scrubber.noteDenial()
	}
	return true
}

func setAll(answers []bool) {
	for i := range answers {
		answers[i] = true
	}
}

// MayContainBatch sets out[i] to MayContain(keys[i]). It panics if out is too short.
func (f *Filter) MayContainBatch(keys [][]byte, out []bool) {
	if len(out) < len(keys) {
		panic("filtered: MayContainBatch: out is shorter than keys")
	}
	if f.Mode() != On {
		setAll(out[:len(keys)])
		return
	}
	for at := 0; at < len(keys); at += batchKeys {
		f.lookupAll(keys[at:min(at+batchKeys, len(keys))], out[at:])
	}
}

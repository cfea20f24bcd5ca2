// Package sstfilter turns the keys of an sstable into a block. It is what the
// adapters for Pebble v1 and v2 have in common, and it imports neither.
package sstfilter

import (
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/grid"
)

// Name is what sstables call the filter. It can never change: Pebble finds a
// filter block by it. The block itself has its version and its size.
const Name = "graveyard.QuotientFilter"

// clamp returns the nearest budget that a block supports.
func clamp(bitsPerKey int) int { return min(max(bitsPerKey, grid.MinBlockBits), grid.MaxBlockBits) }

// Hash returns what a block stores of a key, for grid.BlockContains. An adapter
// calls the two itself, as one more call between would cost a twentieth of a lookup.
func Hash(key []byte) uint64 { return xxhash.Sum64(key) }

// A chunk holds hashes. A growing slice would take up to twice the memory.
type chunk [2048]uint64

var chunkPool = sync.Pool{New: func() any { return new(chunk) }}

// A Writer collects the keys of one sstable after another.
type Writer struct {
	bitsPerKey int
	full       [][]uint64
	filling    []uint64
}

// NewWriter returns a writer of blocks of at most bitsPerKey, clamped.
func NewWriter(bitsPerKey int) *Writer { return &Writer{bitsPerKey: clamp(bitsPerKey)} }

// AddKey adds a key. One that repeats the key before it, as the versions of a
// prefix do, takes no slot.
func (w *Writer) AddKey(key []byte) {
	hash, n := Hash(key), len(w.filling)
	if n > 0 && w.filling[n-1] == hash {
		return
	}
	if n == cap(w.filling) {
		w.retire()
		w.filling = chunkPool.Get().(*chunk)[:0]
	}
	w.filling = append(w.filling, hash)
}

func (w *Writer) retire() {
	if w.filling != nil {
		w.full, w.filling = append(w.full, w.filling), nil
	}
}

// Finish appends the block of the keys so far to dst, and forgets them.
func (w *Writer) Finish(dst []byte) []byte {
	w.retire()
	dst = grid.AppendBlock(dst, w.full, w.bitsPerKey)
	for _, hashes := range w.full {
		chunkPool.Put((*chunk)(hashes[:cap(hashes)]))
	}
	w.full = nil
	return dst
}

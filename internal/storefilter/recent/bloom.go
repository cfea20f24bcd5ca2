package recent

import (
	"math/bits"
	"sync/atomic"
)

// A bloom is a Bloom filter that takes no lock. A key has four bits in each word of
// one block, so a lookup reads one cache line.
type bloom []block

type block [2]atomic.Uint64

const blockBytes = 16

// keysPerBlock gives a full generation one false positive in 10,000, or where the filter's
// rate is low, five in a million.
func keysPerBlock(rate float64) int {
	if rate < 0.002 {
		return 2
	}
	return 4
}

// A pattern is a key's place and bits, which serve for a bloom of any size.
type pattern struct {
	place uint64
	words [2]uint64
}

func patternOf(hash uint64) pattern {
	x := (hash ^ hash>>32) * 0xd6e8feb86659fd93
	four := func(x uint64) uint64 { return 1<<(x&63) | 1<<(x>>6&63) | 1<<(x>>12&63) | 1<<(x>>18&63) }
	return pattern{hash, [2]uint64{four(x >> 16), four(x >> 40)}}
}

func (b bloom) blockAt(hash uint64) *block {
	i, _ := bits.Mul64(hash, uint64(len(b)))
	return &b[i]
}

// fetch waits for the blocks of some hashes side by side, as longer work on each could not.
func (b bloom) fetch(hashes []uint64) {
	for _, hash := range hashes {
		b.blockAt(hash)[0].Load()
	}
}

func (b *block) has(p *pattern) bool { return p.words[0]&^b[0].Load()|p.words[1]&^b[1].Load() == 0 }

// add reports whether the key took any room.
func (b bloom) add(p *pattern) bool {
	k := b.blockAt(p.place)
	if k.has(p) {
		return false
	}
	k[0].Or(p.words[0])
	k[1].Or(p.words[1])
	return true
}

package layout

import (
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// Hash returns a key's xxhash64, mixed with a seed.
func Hash(key []byte, seed uint64) uint64 { return Mix(xxhash.Sum64(key), seed) }

// Mix is Hash for a caller that has the key's xxhash64. The multiplier is odd, so the mix loses
// nothing, and it carries every bit into the high bits, which choose the segment.
func Mix(sum, seed uint64) uint64 { return (sum ^ seed) * 0x9e3779b97f4a7c15 }

var le = binary.LittleEndian

// The constants of xxhash64.
const (
	prime1 = 0x9e3779b185ebca87
	prime2 = 0xc2b2ae3d27d4eb4f
	prime3 = 0x165667b19e3779f9
	prime4 = 0x85ebca77c2b2ae63
	prime5 = 0x27d4eb2f165667c5
)

// ShortKey is the length under which a key's xxhash64 can be had from the steps below, in their order.
// The compiler inlines all but ShortRest, and they then take a quarter fewer instructions than a call of
// the library. Only a single lookup has use for that.
const ShortKey = 32

// ShortBegin takes a key's length.
func ShortBegin(key []byte) uint64 { return prime5 + uint64(len(key)) }

// ShortWord takes eight bytes. A key that has 16 takes this step twice.
func ShortWord(h uint64, word []byte) uint64 {
	return bits.RotateLeft64(h^bits.RotateLeft64(le.Uint64(word)*prime2, 31)*prime1, 27)*prime1 + prime4
}

// ShortRest takes the last len(key)%16 bytes.
func ShortRest(h uint64, key []byte) uint64 {
	at := len(key) & 16
	if len(key)&8 != 0 {
		h, at = ShortWord(h, key[at:at+8]), at+8
	}
	if len(key)&4 != 0 {
		h, at = bits.RotateLeft64(h^uint64(le.Uint32(key[at:at+4]))*prime1, 23)*prime2+prime3, at+4
	}
	for ; at < len(key); at++ {
		h = bits.RotateLeft64(h^uint64(key[at])*prime5, 11) * prime1
	}
	return h
}

// ShortEnd returns the sum.
func ShortEnd(h uint64) uint64 {
	h = (h ^ h>>33) * prime2
	h = (h ^ h>>29) * prime3
	return h ^ h>>32
}

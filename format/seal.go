package format

import "github.com/graveyard-filter/graveyard/internal/frame"

// SealBytes is the size of the seal at the start of each segment.
const SealBytes = 64

const (
	sealMagic = "GSEG"
	lostFlag  = 1
)

// A Seal vouches for a segment.
type Seal struct {
	Seq   uint64 // the segment holds the first Seq operations, and no later one
	Count uint32 // fingerprints stored
	Lost  bool   // its fingerprints are unknown, so every answer is "maybe"
}

// Put writes the seal, with the checksum of the whole segment, to its start.
func (s Seal) Put(segment []byte, fileID, index uint64) {
	clear(segment[:SealBytes])
	copy(segment[4:], sealMagic)
	le.PutUint64(segment[8:], s.Seq)
	le.PutUint32(segment[16:], s.Count)
	if s.Lost {
		le.PutUint32(segment[20:], lostFlag)
	}
	le.PutUint32(segment, frame.Checksum(fileID, index, segment[4:]))
}

// LooksSealed reports whether data begins like a segment, sound or not.
func LooksSealed(data []byte) bool { return len(data) >= SealBytes && string(data[4:8]) == sealMagic }

// DecodeSeal verifies the checksum of a whole segment and returns its seal.
func DecodeSeal(segment []byte, fileID, index uint64) (Seal, error) {
	if !LooksSealed(segment) {
		return Seal{}, frame.Corrupt("no seal")
	}
	if le.Uint32(segment) != frame.Checksum(fileID, index, segment[4:]) {
		return Seal{}, frame.Corrupt("checksum mismatch")
	}
	flags := le.Uint32(segment[20:])
	if flags&^lostFlag != 0 {
		return Seal{}, frame.Corrupt("unknown flags in the seal")
	}
	return Seal{Seq: le.Uint64(segment[8:]), Count: le.Uint32(segment[16:]), Lost: flags == lostFlag}, nil
}

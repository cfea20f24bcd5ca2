package roster

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func readHeader(f vfs.File) (r Ref, seed uint64, err error) {
	header, err := vfs.ReadUpTo(f, make([]byte, headerBytes), 0)
	if err == nil {
		err = frame.Decode(header, headerBytes, magic, version, &r.ID[0], &r.ID[1], &seed, &r.Count)
	}
	if errors.Is(err, format.ErrForeign) {
		err = frame.Corrupt("no header")
	}
	return r, seed, err
}

// SeedOf returns the seed that a roster was written with, whatever the shelf's is.
func (s Shelf) SeedOf(id ID) (seed uint64, err error) {
	err = s.withFile(id, vfs.Read, func(f vfs.File) (err error) {
		_, seed, err = readHeader(f)
		return err
	})
	return seed, err
}

// Verify reads a roster whole. Like all that reads one, it fails with a Fault.
func (s Shelf) Verify(id ID) (r Ref, err error) {
	err = s.withFile(id, vfs.Read, func(f vfs.File) (err error) {
		r, err = s.verify(f, id)
		return err
	})
	return r, err
}

// VerifyAndSync is Verify, and also makes the roster's contents durable.
//
// If the sync fails, it removes the roster. The system may have marked its pages clean, and a second sync would then
// succeed without writing them.
func (s Shelf) VerifyAndSync(id ID) (r Ref, err error) {
	var syncErr error
	err = s.withFile(id, vfs.Write, func(f vfs.File) (err error) {
		if r, err = s.verify(f, id); err != nil {
			return err
		}
		syncErr = f.Sync()
		return syncErr
	})
	if syncErr != nil {
		_ = s.FS.Remove(s.Path(id))
	}
	return r, err
}

func (s Shelf) verify(f vfs.File, id ID) (Ref, error) {
	r, seed, err := readHeader(f)
	if err != nil {
		return Ref{}, err
	}
	size, err := f.Size()
	switch {
	case err != nil:
		return Ref{}, err
	case r.ID != id || seed != s.Seed:
		return Ref{}, frame.Corrupt("it belongs to another table or another store")
	case r.Count > MaxCount || size != r.Bytes():
		return Ref{}, frame.Corrupt(fmt.Sprintf("it has %d bytes for %d hashes", size, r.Count))
	}
	c, room := cursor{Ref: r}, verifyRooms.Get().(*verifyRoom)
	defer verifyRooms.Put(room)
	for err == nil && !c.done() {
		_, err = c.read(s, f, &room.buf, room.hashes[:0], verifyBlocks, math.MaxUint64)
	}
	return r, err
}

const verifyBlocks = 16

// A verifyRoom is the memory to verify a roster. A round verifies hundreds, and new memory costs page faults.
type verifyRoom struct {
	buf    []byte
	hashes [verifyBlocks * blockHashes]uint64
}

var verifyRooms = sync.Pool{New: func() any { return new(verifyRoom) }}

// A cursor is a place in a roster. It holds no file and no buffer, so that a store
// of any number of tables can have one in each of their rosters.
type cursor struct {
	Ref
	taken uint64 // the hashes before the place
	floor uint64 // no hash from the place on is lower
}

func (c *cursor) done() bool { return c.taken == c.Count }

// seek moves a new cursor past all hashes up to and including last. It reads only a few blocks.
func (c *cursor) seek(s Shelf, f vfs.File, buf *[]byte, last uint64) (err error) {
	var skipped []uint64
	// The last block that the search finds to begin at or below last is the one that the place is in.
	sort.Search(int((c.Count+blockHashes-1)/blockHashes), func(block int) bool {
		probe := cursor{Ref: c.Ref, taken: uint64(block) * blockHashes}
		if err == nil {
			skipped, err = probe.read(s, f, buf, skipped[:0], 1, last)
		}
		if len(skipped) > 0 {
			*c = probe
		}
		return len(skipped) == 0
	})
	c.floor = max(c.floor, last)
	return err
}

// read moves hashes up to and including last to dst, from at most some blocks.
func (c *cursor) read(s Shelf, f vfs.File, buf *[]byte, dst []uint64, blocks, last uint64) ([]uint64, error) {
	block := c.taken / blockHashes
	from := int64(headerBytes + block*blockBytes)
	size := int(min(int64(blocks*blockBytes), c.Bytes()-from))
	*buf = slices.Grow((*buf)[:0], size)
	data, err := vfs.ReadUpTo(f, (*buf)[:size], from)
	if err == nil && len(data) < size {
		err = frame.Corrupt("it is cut short")
	}
	if err != nil {
		return nil, err
	}
	for raw := range slices.Chunk(data, blockBytes) {
		hashes, sum := raw[:len(raw)-sumBytes], raw[len(raw)-sumBytes:]
		if le.Uint32(sum) != s.blockSum(c.ID, block, hashes) {
			return nil, frame.Corrupt(fmt.Sprintf("checksum mismatch in block %d", block))
		}
		before, floor := len(dst), c.floor
		for hashes = hashes[c.taken%blockHashes*8:]; len(hashes) >= 8; hashes = hashes[8:] {
			hash := le.Uint64(hashes)
			if hash < floor {
				return nil, frame.Corrupt(fmt.Sprintf("block %d is out of order", block))
			}
			floor = hash
			if hash > last {
				break
			}
			dst = append(dst, hash)
		}
		c.taken, c.floor, block = c.taken+uint64(len(dst)-before), floor, block+1
		if floor > last {
			break
		}
	}
	return dst, nil
}

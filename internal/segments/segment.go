package segments

import (
	"fmt"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// A segment is what a set knows about a segment of its file. The seal in the
// mapping is never kept up to date, as that would cost each change a second
// cache miss and a second private page.
type segment struct {
	latch
	*table.Ledger // for its Pages, see pageSets
}

// bytes returns segment i as it is mapped.
func (s *Set) bytes(i int) []byte {
	at := int(uint(i)%regionSegments) * s.segmentBytes
	return s.regions[uint(i)/regionSegments][at : at+s.segmentBytes]
}

func (s *Set) table(i int) table.Table { return table.New(s.bytes(i)[format.SealBytes:], s.width) }

func (s *Set) segment(i int) segment {
	return segment{latch{s.directory.Guard(i)}, s.directory.Ledger(i)}
}

// verified returns segment i, which is verified if this is the first touch.
func (s *Set) verified(i int) segment {
	g := s.segment(i)
	if g.peek().state() == unverified {
		s.verify(i)
	}
	return g
}

func (s *Set) verify(i int) {
	g := s.segment(i)
	held := g.lock()
	if held.state() != unverified {
		g.unlock(held)
		return
	}
	var (
		seal  format.Seal
		fault error
	)
	s.fetch(i)
	err := s.guarded(i, func() {
		seal, fault = s.readSeal(i)
		s.onDisk.checksums[i] = checksumOf(s.bytes(i))
	})
	g.Seq, g.Tally.Count = seal.Seq, int32(seal.Count)
	s.reading.unverified.Add(-1)
	switch {
	case err != nil:
		s.faults.set(i, err)
		g.unlock(held.as(Unreadable))
	case fault != nil:
		s.faults.set(i, asDamage(fault))
		g.unlock(held.as(Damaged))
	case seal.Lost:
		s.faults.countLost()
		g.unlock(held.as(Lost))
	case s.optimistic:
		s.directory.Attach(i, s.table(i))
		g.unlock(held.as(Sound) | inviting)
	default:
		g.unlock(held.as(Sound))
	}
}

// readSeal returns a segment's seal, provided that the segment bears it out.
func (s *Set) readSeal(i int) (format.Seal, error) {
	seal, err := format.DecodeSeal(s.bytes(i), s.header.FileID, uint64(i))
	if err != nil {
		return format.Seal{}, err
	}
	count, err := s.table(i).Check()
	switch {
	case err != nil:
	case uint32(count) != seal.Count:
		err = fmt.Errorf("it holds %d fingerprints, but its seal says %d", count, seal.Count)
	case seal.Seq > s.newestSeq:
		err = fmt.Errorf("it holds operation %d, but the header and the log end at %d", seal.Seq, s.newestSeq)
	default:
		return seal, nil
	}
	return format.Seal{}, err
}

package segments

import (
	"encoding/binary"
	"errors"
	"runtime/debug"
)

// A canary tells whether another program has written over the file, as cp does without
// asking for a lock. A segment is verified once, so nothing else would notice.
//
// It is two mapped words, which are each other's complement. One is in the header, and
// changes with that. The other is in a private copy of the last page, which the system
// throws away when the file is cut short. A copy does one or the other before it touches
// any segment, so bytes that were read before the canary was seen alive are the file's own.
type canary struct{ shared, private *[8]byte }

// Where in a header the canary looks. A reader's header never changes, so its checksum
// will do. Of a writer's, the file id stays; see CheckHeader for what that misses.
const (
	checksumOffset = 8
	fileIDOffset   = 24
)

// noCanary serves until StartCanary.
var noCanary = canary{&[8]byte{}, &[8]byte{255, 255, 255, 255, 255, 255, 255, 255}}

// alive may fault.
func (c *canary) alive() bool {
	return binary.LittleEndian.Uint64(c.shared[:]) == ^binary.LittleEndian.Uint64(c.private[:])
}

// survives is alive, and takes a fault for a no.
func (c *canary) survives() (alive bool) { return unfaulted(func() { alive = c.alive() }) && alive }

func unfaulted(touch func()) (ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if !ok {
			onlyFaults(recover())
		}
	}()
	touch()
	return true
}

// CheckHeader catches what a writer's canary cannot: that a backup of this very file has been
// written over it in place.
func (s *Set) CheckHeader(logID uint64) error {
	if err := s.Overwritten(); err != nil || s.canary == noCanary {
		return err
	}
	other, err := s.file.IsFromAnotherTime(logID)
	if other {
		*s.canary.private = *s.canary.shared
		return s.Overwritten()
	}
	return err
}

// StartCanary maps the canary's words. It must come before others can see the set.
func (s *Set) StartCanary() error {
	word := func(offset int64, writable bool) (*[8]byte, error) {
		m, err := s.file.Map(offset, 8, writable)
		if err != nil {
			return nil, err
		}
		s.canaryMappings = append(s.canaryMappings, m)
		return (*[8]byte)(m.Bytes()), nil
	}
	offset := int64(fileIDOffset)
	if s.readOnly {
		offset = checksumOffset
	}
	shared, err := word(offset, false)
	if err != nil {
		return err
	}
	for _, offset := range []int64{s.file.Bytes - 8, 0} { // the last page may be a hole on a full disk
		private, err := word(offset, true)
		if err != nil {
			return err
		}
		if unfaulted(func() { binary.LittleEndian.PutUint64(private[:], ^binary.LittleEndian.Uint64(shared[:])) }) {
			s.canary = canary{shared, private}
			return nil
		}
	}
	return errors.New("its header cannot be read through a mapping")
}

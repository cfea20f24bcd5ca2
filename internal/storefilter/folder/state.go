package folder

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

const (
	stateMagic   = "GRAVESTA"
	stateVersion = 1
)

// A State says what a folder holds. The file docs/format.md gives its bytes.
type State struct {
	Seed uint64

	// The mirror holds the sum of Covered after its first seq operations. Any later
	// ones are the first changes of a round, from the sum of leaving to that of coming.
	mirrorID        uint64 // the number in its name; 0 if there is none
	seq             uint64
	Covered         []roster.Ref
	leaving, coming []roster.Ref

	// These two tell the mirror from a copy that has gone another way.
	logMark uint64 // of its last writer's log; see markOf
	stamp   uint64 // packed, as that writer's Close left it; 0 if it did not

	Bindings map[uint64]Binding // by table number
}

// A Binding says which roster a table has. Table numbers repeat across backups and
// stores, so after an Open it counts only while all the rest is unchanged.
type Binding struct {
	roster.Ref
	Shape         uint64 // a hash of what the store says of the table
	PrefixLengths uint64 // of the table's first and last key
	TableStamp    uint64 // packed, like the next
	rosterStamp   uint64
	Checked       bool // since the store was opened; this is not stored
}

// HasMirror reports whether the state names a mirror.
func (s *State) HasMirror() bool { return s.mirrorID != 0 }

func (s *State) midRound() bool { return len(s.leaving)+len(s.coming) > 0 }

const (
	stateFields   = 9
	refFields     = 3
	bindingFields = refFields + 5
)

func (s *State) encode() []byte {
	fields := []uint64{
		s.Seed, s.mirrorID, s.seq, s.logMark, s.stamp,
		uint64(len(s.Covered)), uint64(len(s.leaving)), uint64(len(s.coming)), uint64(len(s.Bindings)),
	}
	for _, r := range slices.Concat(s.Covered, s.leaving, s.coming) {
		fields = append(fields, r.ID[0], r.ID[1], r.Count)
	}
	for _, number := range slices.Sorted(maps.Keys(s.Bindings)) {
		b := s.Bindings[number]
		fields = append(fields, b.ID[0], b.ID[1], b.Count, number, b.Shape, b.PrefixLengths, b.TableStamp, b.rosterStamp)
	}
	return frame.Encode(frame.PrefixBytes+8*len(fields), stateMagic, stateVersion, fields...)
}

func decodeState(data []byte) (State, error) {
	err := frame.Decode(data, len(data), stateMagic, stateVersion)
	if errors.Is(err, format.ErrForeign) {
		err = frame.Corrupt("no header")
	}
	if err != nil {
		return State{}, err
	}
	impossible := frame.Corrupt("impossible sizes")
	if data = data[frame.PrefixBytes:]; len(data) < 8*stateFields {
		return State{}, impossible
	}
	next := func() uint64 {
		x := binary.LittleEndian.Uint64(data)
		data = data[8:]
		return x
	}
	s := State{Seed: next(), mirrorID: next(), seq: next(), logMark: next(), stamp: next(), Bindings: map[uint64]Binding{}}
	counts := []uint64{next(), next(), next(), next()}
	if size := uint64(len(data)); slices.Max(counts) > size || size != 8*(refFields*(counts[0]+counts[1]+counts[2])+bindingFields*counts[3]) {
		return State{}, impossible
	}
	total := uint64(0)
	nextRef := func() roster.Ref {
		r := roster.Ref{ID: roster.ID{next(), next()}, Count: next()}
		total += min(r.Count, 4*roster.MaxCount+1)
		total = min(total, 4*roster.MaxCount+1)
		return r
	}
	for i, list := range []*[]roster.Ref{&s.Covered, &s.leaving, &s.coming} {
		for range counts[i] {
			*list = append(*list, nextRef())
		}
	}
	for range counts[3] {
		ref, number := nextRef(), next()
		s.Bindings[number] = Binding{Ref: ref, Shape: next(), PrefixLengths: next(), TableStamp: next(), rosterStamp: next()}
	}
	if total > 4*roster.MaxCount || len(without(s.leaving, s.Covered)) > 0 {
		return State{}, impossible
	}
	return s, nil
}

// without returns the multiset difference a - b.
func without(a, b []roster.Ref) (rest []roster.Ref) {
	copies := make(map[roster.Ref]int, len(b))
	for _, r := range b {
		copies[r]++
	}
	for _, r := range a {
		if copies[r]--; copies[r] < 0 {
			rest = append(rest, r)
		}
	}
	return rest
}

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

// A state says what a folder holds. The file docs/format.md gives its bytes.
type state struct {
	seed uint64

	// The mirror holds the sum of covered after its first seq operations. Any later
	// ones are the first changes of a round, from the sum of leaving to that of coming.
	mirrorID        uint64 // the number in its name; 0 if there is none
	seq             uint64
	covered         []roster.Ref
	leaving, coming []roster.Ref

	// These two tell the mirror from a copy that has gone another way.
	logMark uint64 // of its last writer's log; see markOf
	stamp   uint64 // packed, as that writer's Close left it; 0 if it did not

	bindings map[uint64]Binding // by table number
}

// A Binding says which roster a table has. Table numbers repeat across backups and
// stores, so after an Open it counts only while all the rest is unchanged.
type Binding struct {
	roster.Ref
	Shape         uint64 // a hash of what the store says of the table
	PrefixLengths uint64 // of the table's first and last key
	tableStamp    uint64 // packed, like the next
	rosterStamp   uint64
}

func (s *state) hasMirror() bool { return s.mirrorID != 0 }

func (s *state) midRound() bool { return len(s.leaving)+len(s.coming) > 0 }

const (
	stateFields   = 9
	refFields     = 3
	bindingFields = refFields + 5
)

func (s *state) encode() []byte {
	fields := []uint64{
		s.seed, s.mirrorID, s.seq, s.logMark, s.stamp,
		uint64(len(s.covered)), uint64(len(s.leaving)), uint64(len(s.coming)), uint64(len(s.bindings)),
	}
	for _, r := range slices.Concat(s.covered, s.leaving, s.coming) {
		fields = append(fields, r.ID[0], r.ID[1], r.Count)
	}
	for _, number := range slices.Sorted(maps.Keys(s.bindings)) {
		b := s.bindings[number]
		fields = append(fields, b.ID[0], b.ID[1], b.Count, number, b.Shape, b.PrefixLengths, b.tableStamp, b.rosterStamp)
	}
	return frame.Encode(frame.PrefixBytes+8*len(fields), stateMagic, stateVersion, fields...)
}

func decodeState(data []byte) (state, error) {
	err := frame.Decode(data, len(data), stateMagic, stateVersion)
	if errors.Is(err, format.ErrForeign) {
		err = frame.Corrupt("no header")
	}
	if err != nil {
		return state{}, err
	}
	impossible := frame.Corrupt("impossible sizes")
	data = data[frame.PrefixBytes:]
	if len(data) < 8*stateFields {
		return state{}, impossible
	}
	next := func() uint64 {
		x := binary.LittleEndian.Uint64(data)
		data = data[8:]
		return x
	}
	s := state{seed: next(), mirrorID: next(), seq: next(), logMark: next(), stamp: next(), bindings: map[uint64]Binding{}}
	counts := []uint64{next(), next(), next(), next()}
	if size := uint64(len(data)); slices.Max(counts) > size || size != 8*(refFields*(counts[0]+counts[1]+counts[2])+bindingFields*counts[3]) {
		return state{}, impossible
	}
	total := uint64(0)
	nextRef := func() roster.Ref {
		r := roster.Ref{ID: roster.ID{next(), next()}, Count: next()}
		total += min(r.Count, 4*roster.MaxCount+1)
		total = min(total, 4*roster.MaxCount+1)
		return r
	}
	for i, list := range []*[]roster.Ref{&s.covered, &s.leaving, &s.coming} {
		for range counts[i] {
			*list = append(*list, nextRef())
		}
	}
	for range counts[3] {
		ref, number := nextRef(), next()
		s.bindings[number] = Binding{Ref: ref, Shape: next(), PrefixLengths: next(), tableStamp: next(), rosterStamp: next()}
	}
	if total > 4*roster.MaxCount || len(without(s.leaving, s.covered)) > 0 {
		return state{}, impossible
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
		copies[r]--
		if copies[r] < 0 {
			rest = append(rest, r)
		}
	}
	return rest
}

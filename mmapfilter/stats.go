package mmapfilter

import (
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/store"
)

// Stats describes a filter. Later releases may add fields.
type Stats struct {
	Len         uint64 // fingerprints stored
	Seq         uint64 // as Filter.Seq
	Capacity    uint64
	MaxCapacity uint64

	Slots      uint64
	Load       float64 // Len / Slots
	Tombstones uint64  // free slots inside clusters

	FileBytes     uint64
	BitsPerKey    float64 // of the file; 0 if it is empty
	RemainderBits int

	// The false-positive rate: as promised by Config, as expected now, and as
	// expected with Capacity keys. The last two include damaged and lost
	// segments, where every answer is "maybe".
	PromisedRate   float64
	ExpectedRate   float64
	RateAtCapacity float64

	Segments        uint64
	DamagedSegments uint64 // they fail verification, and refuse changes
	LostSegments    uint64 // a repair gave them up; they ignore changes
	// SegmentFill counts the other segments by their load: under 5%, from 5% to
	// under 10%, and so on.
	SegmentFill [20]uint64

	LogBytes     uint64 // of operations that no checkpoint has covered yet
	DirtyBytes   uint64 // private memory that changed pages take
	Checkpoints  uint64 // since Open
	BytesWritten uint64 // to the file and its log, since Open
}

// Stats describes the filter. The first call verifies every segment, and so reads
// the whole file. Later calls read the segments that have changed.
func (f *Filter) Stats() Stats {
	f.lifecycle.RLock()
	defer f.lifecycle.RUnlock()
	s := f.store.Load()
	h, activity := s.Header(), s.Activity()
	segmentSlots := layout.SegmentSlots(h.Geometry)
	st := Stats{
		Len:           h.Count,
		Seq:           h.Seq,
		Capacity:      h.Capacity,
		MaxCapacity:   h.MaxCapacity,
		Slots:         h.Segments * segmentSlots,
		FileBytes:     uint64(h.SegmentOffset(h.Segments)),
		RemainderBits: int(h.Width),
		PromisedRate:  h.FalsePositiveRate,
		Segments:      h.Segments,
		LogBytes:      activity.LogBytes,
		DirtyBytes:    activity.DirtyBytes,
		Checkpoints:   activity.Checkpoints,
		BytesWritten:  activity.BytesWritten,
	}
	st.Load = float64(st.Len) / float64(st.Slots)
	if st.Len > 0 {
		st.BitsPerKey = 8 * float64(st.FileBytes) / float64(st.Len)
	}

	const bins = uint64(len(st.SegmentFill))
	s.EachSegment(func(g store.SegmentStats) {
		switch g.State {
		case store.Sound:
			st.Tombstones += uint64(g.Tombstones)
			st.SegmentFill[min(uint64(g.Count)*bins/segmentSlots, bins-1)]++
		case store.Damaged:
			st.DamagedSegments++
		case store.Lost:
			st.LostSegments++
		}
	})
	blind := float64(st.DamagedSegments+st.LostSegments) / float64(st.Segments)
	st.ExpectedRate = min(blind+layout.Rate(h.Geometry, st.Len), 1)
	st.RateAtCapacity = min(blind+layout.Rate(h.Geometry, st.Capacity), 1)
	return st
}

package mmapfilter

import (
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/store"
)

// Stats describes a filter. Later releases may add fields.
type Stats struct {
	Len         uint64 `json:"len"` // fingerprints stored
	Seq         uint64 `json:"seq"` // as Filter.Seq
	Capacity    uint64 `json:"capacity"`
	MaxCapacity uint64 `json:"max_capacity"`

	Slots      uint64  `json:"slots"`
	Load       float64 `json:"load"`       // Len / Slots
	Tombstones uint64  `json:"tombstones"` // free slots inside clusters

	FileBytes     uint64  `json:"file_bytes"`
	BitsPerKey    float64 `json:"bits_per_key"` // of the file; 0 if it is empty
	RemainderBits int     `json:"remainder_bits"`

	// The false-positive rate: as promised by Config, as expected now, and as
	// expected with Capacity keys. The last two include damaged and lost
	// segments, where every answer is "maybe".
	PromisedRate   float64 `json:"promised_rate"`
	ExpectedRate   float64 `json:"expected_rate"`
	RateAtCapacity float64 `json:"rate_at_capacity"`

	Segments        uint64 `json:"segments"`
	DamagedSegments uint64 `json:"damaged_segments"` // they fail verification, and refuse changes
	LostSegments    uint64 `json:"lost_segments"`    // a repair gave them up; they ignore changes
	// SegmentFill counts the other segments by their load: under 5%, from 5% to
	// under 10%, and so on.
	SegmentFill [20]uint64 `json:"segment_fill"`

	LogBytes     uint64 `json:"log_bytes"`     // of operations that no checkpoint has covered yet
	DirtyBytes   uint64 `json:"dirty_bytes"`   // private memory that changed pages take
	Checkpoints  uint64 `json:"checkpoints"`   // since Open
	BytesWritten uint64 `json:"bytes_written"` // to the file and its log, since Open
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

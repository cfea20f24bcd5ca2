package wal

import (
	"errors"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// The ring goes round many times, with records of every size. A reader must find
// exactly the batches since the last checkpoint, and none of an earlier lap.
func TestRingEqualsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := format.Header{FileID: 1, LogID: 2, Seq: 100}
		h.Geometry = format.Geometry{Universe: 1 << rapid.IntRange(1, 62).Draw(t, "bits"), SegmentPages: 1, Segments: 1}
		maxBytes := rapid.Int64Range(20<<10, 100<<10).Draw(t, "maxBytes")
		plan := Plan(h, h.LogID, maxBytes)
		f, err := simfs.New().Open("log", vfs.Create)
		testkit.Check(t, err)
		w, err := NewWriter(f, h, plan)
		testkit.Check(t, err)

		var live []format.Record // since h.Seq
		checkpoint := func() {
			h.Seq, h.LogOffset, live = h.Seq+uint64(len(live)), w.Head()%plan.RingBytes, nil
			w.Release(w.Head())
		}
		for range 30 {
			for range rapid.SampledFrom([]int{0, 1, 3, 200, 9000}).Draw(t, "records") {
				if !w.HasRoom() {
					if testkit.Check(t, w.Flush()); !w.HasRoom() {
						checkpoint()
					}
				}
				seq := h.Seq + uint64(len(live))
				live = append(live, format.NewRecord(format.Op(1+seq%3), seq*0x9e3779b97f4a7c15%h.Universe))
				w.Append(live[len(live)-1])
			}
			testkit.Check(t, w.Flush())
			testkit.Check(t, w.Sync(h.Seq+uint64(len(live))))

			r, err := NewReader(f, h)
			testkit.Check(t, err)
			var got []format.Record
			testkit.Check(t, r.Batches(func(_ uint64, records []format.Record) error {
				got = append(got, records...)
				return nil
			}))
			if size, _ := f.Size(); !slices.Equal(got, live) || size > maxBytes {
				t.Fatalf("%d records in %d bytes, want %d", len(got), size, len(live))
			}
			if rapid.Bool().Draw(t, "resume") {
				w, err = r.Resume(f)
				testkit.Check(t, err)
			}
			if rapid.Bool().Draw(t, "checkpoint") {
				checkpoint()
			}
		}
	})
}

// One power cut tears a batch. A second keeps only the end of the batch that takes its place, and is the same there.
func TestTwoTornBatchesMakeNoWholeOne(t *testing.T) {
	h := format.Header{FileID: 1, LogID: 2, Geometry: format.Geometry{Universe: 1 << 30, SegmentPages: 1, Segments: 1}}
	f, err := simfs.New().Open("log", vfs.Create)
	testkit.Check(t, err)
	w, err := NewWriter(f, h, Plan(h, h.LogID, 8<<20))
	testkit.Check(t, err)
	w.Append(format.NewRecord(format.OpDelete, 7))
	testkit.Check(t, w.Flush())
	end, last := w.fileOffset(w.Head())-1, []byte{0}
	_, err = f.ReadAt(last, end)
	testkit.Check(t, err)
	_, err = f.WriteAt([]byte{^last[0]}, end)
	testkit.Check(t, err)

	r, err := NewReader(f, h)
	testkit.Check(t, err)
	_, err = r.Resume(f)
	testkit.Check(t, err)
	_, err = f.WriteAt(last, end)
	testkit.Check(t, err)
	if r, err = NewReader(f, h); err != nil || r.LastSeq != 0 {
		t.Errorf("the lost delete is back: %d, %v", r.LastSeq, err)
	}
}

// A power cut has kept the third batch, and lost the second. A new second one of the same size must not lead to it.
func TestResumedLogBringsNoLostOperationBack(t *testing.T) {
	h := format.Header{FileID: 1, LogID: 2, Geometry: format.Geometry{Universe: 1 << 30, SegmentPages: 1, Segments: 1}}
	plan := Plan(h, h.LogID, 8<<20)
	f, err := simfs.New().Open("log", vfs.Create)
	testkit.Check(t, err)
	w, err := NewWriter(f, h, plan)
	testkit.Check(t, err)
	batch := func(records int) {
		for range records {
			w.Append(format.NewRecord(format.OpAdd, 7))
		}
		testkit.Check(t, w.Flush())
	}
	batch(10)
	second := w.fileOffset(w.Head())
	// The header of the first batch after so many of this size begins 16 bytes before the end of a read.
	const lost, records = 17, (61_680 - BatchHeaderBytes) / 4
	for range lost + 3 {
		batch(records)
	}
	_, err = f.WriteAt(make([]byte, 8), second)
	testkit.Check(t, err)

	r, err := NewReader(f, h)
	testkit.Check(t, err)
	w, err = r.Resume(f)
	testkit.Check(t, err)
	for n := range uint64(lost + 2) {
		batch(records)
		if r, err = NewReader(f, h); err != nil || r.LastSeq != 10+records*(n+1) {
			t.Fatalf("after %d new batches, the log ends at operation %d; %v", n+1, r.LastSeq, err)
		}
	}
}

// A power cut has left a stray batch, and the sync of its erasure fails. The cache then shows it erased, but the disk may have it.
func TestStrayIsErasedAgainAfterAFailedSync(t *testing.T) {
	h := format.Header{FileID: 1, LogID: 2, Seq: 1 << 40, Geometry: format.Geometry{Universe: 1 << 30, SegmentPages: 1, Segments: 1}}
	fsys := simfs.New()
	f, err := fsys.Open("log", vfs.Create)
	testkit.Check(t, errors.Join(err, fsys.SyncDir("log")))
	w, err := NewWriter(f, h, Plan(h, h.LogID, 1))
	testkit.Check(t, err)
	batch := func() {
		w.Append(format.NewRecord(format.OpDelete, h.Universe-1))
		testkit.Check(t, w.Flush())
	}
	batch()
	batch()
	_, err = f.WriteAt(make([]byte, BatchHeaderBytes), w.fileOffset(0))
	testkit.Check(t, errors.Join(err, f.Sync()))

	for _, failure := range []error{syscall.EIO, nil} {
		fsys.Hook = func(c simfs.Call) error { return map[string]error{"sync": failure}[c.Op] }
		r, err := NewReader(f, h)
		testkit.Check(t, err)
		if w, err = r.Resume(f); !errors.Is(err, failure) {
			t.Fatal(err)
		}
	}
	batch()
	rng := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		f, err := fsys.Snapshot().PowerCut(rng).Open("log", vfs.Read)
		testkit.Check(t, err)
		if r, err := NewReader(f, h); err != nil || r.LastSeq > h.Seq+1 {
			t.Fatalf("the lost delete is back, or else %v", err)
		}
	}
}

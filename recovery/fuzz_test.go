package recovery_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/wal"
	"github.com/graveyard-filter/graveyard/mmapfilter"
	"github.com/graveyard-filter/graveyard/recovery"
)

// use opens the filter and does a bit of everything. It returns the counts of some
// keys as it found them, or nil if the file was refused.
func use(t *testing.T, o *mmapfilter.Options) (counts []int, damaged bool) {
	f, err := mmapfilter.Open(name, o)
	if errors.Is(err, mmapfilter.ErrCorrupt) || errors.Is(err, mmapfilter.ErrVersion) {
		return nil, true
	}
	testkit.Check(t, err)
	damaged = f.Stats().DamagedSegments > 0
	for _, key := range keys[1950:2050] {
		counts = append(counts, f.Count(key))
	}
	for _, key := range keys[:20] {
		if f.Add(key) == nil && !f.MayContain(key) {
			t.Fatal("a key was added in vain")
		}
		_, _ = f.Delete(key) // refusals are fine
	}
	testkit.Check(t, f.Close())
	return counts, damaged
}

// exercise expects that nothing panics, that a reader, a writer and Check agree, and
// that a forced repair leaves a sound file.
func exercise(t *testing.T, file, log []byte) {
	on(file, log, func(*simfs.FS) {
		report, checkErr := recovery.Check(name, nil)
		inMemory, damaged := use(t, &mmapfilter.Options{ReadOnly: true})
		onDisk, _ := use(t, &mmapfilter.Options{Policy: mmapfilter.Policy(len(log) % 7)})
		if !slices.Equal(inMemory, onDisk) || damaged && checkErr == nil && report.Sound() {
			t.Fatalf("a reader finds %v, a writer %v, and Check %+v", inMemory, onDisk, report)
		}
	})
	on(file, log, func(fs *simfs.FS) {
		if result, err := recovery.Repair(name, &recovery.RepairOptions{Force: true}); err == nil && result.Refusal == "" {
			if report, err := recovery.Check(name, nil); err != nil || !report.Sound() {
				t.Fatalf("after a repair: %+v, %v", report, err)
			}
		}
		if fs.Leaks() > 0 {
			t.Fatal("a file is still open")
		}
	})
}

var tiny = mmapfilter.Config{Capacity: 3000}

// FuzzRawFiles overwrites and cuts both files anywhere.
func FuzzRawFiles(f *testing.F) {
	s := makeStages(f, tiny)
	f.Add([]byte{1}, uint16(9000), uint16(0), false)
	f.Add([]byte{0, 0}, uint16(4096), uint16(3), true)
	f.Fuzz(func(t *testing.T, patch []byte, at, cut uint16, inLog bool) {
		file, log := slices.Clone(s.pending), slices.Clone(s.log)
		target := &file
		if inLog {
			target = &log
		}
		copy((*target)[int(at)%len(*target):], patch)
		*target = (*target)[:len(*target)-int(cut)%len(*target)]
		exercise(t, file, log)
	})
}

// FuzzSegment gives a patched segment a checksum that suits it. The patch reaches
// the file in place, or as an image in the log.
func FuzzSegment(f *testing.F) {
	s := makeStages(f, tiny)
	lh, err := wal.DecodeHeader(s.log)
	testkit.Check(f, err)
	f.Add([]byte{}, uint16(0), uint32(2000), uint64(2000), uint8(0))
	f.Add([]byte{0xff, 0x7f}, uint16(64+8), uint32(2000), uint64(2000), uint8(2))
	f.Add([]byte{}, uint16(0), uint32(2000), uint64(0), uint8(200))
	f.Fuzz(func(t *testing.T, patch []byte, at uint16, count uint32, seq uint64, imagePage uint8) {
		file, log := slices.Clone(s.pending), slices.Clone(s.log)
		segment := s.segment(file, 0)
		copy(segment[int(at)%len(segment):], patch)
		format.Seal{Seq: seq, Count: count}.Put(segment, s.FileID, 0)
		if imagePage > 0 {
			area := log[wal.ImagesOffset:][:lh.DirectoryBytes()+format.PageBytes]
			copy(area[lh.DirectoryBytes():], segment)
			lh.PutDirectory(area, s.Generation, []uint64{uint64(imagePage)})
		}
		exercise(t, file, log)
	})
}

// FuzzRecords replays a batch that verifies and holds anything.
func FuzzRecords(f *testing.F) {
	s := makeStages(f, tiny)
	lh, err := wal.DecodeHeader(s.log)
	testkit.Check(f, err)
	f.Add([]byte("\x05\x00\x00\x06\x00\x00\x07\x00\x00"))
	f.Add([]byte("\x06\x00\x00"))
	f.Add([]byte("\xfd\xff\xff"))
	f.Fuzz(func(t *testing.T, records []byte) {
		batch := append(make([]byte, wal.BatchHeaderBytes), records...)
		lh.PutBatchHeader(batch, 3001)
		exercise(t, s.pending, slices.Concat(s.log, batch))
	})
}

// FuzzHeader opens a file under a header that verifies and says anything.
func FuzzHeader(f *testing.F) {
	s := makeStages(f, tiny)
	f.Add(s.Universe, uint32(s.Radix), uint8(s.Width), uint8(s.SegmentPages), s.Seq, s.Count, s.LogOffset, s.Capacity, uint16(0))
	f.Add(uint64(1), uint32(1), uint8(32), uint8(1), uint64(1<<63-1), uint64(1<<64-1), uint64(7), uint64(1), uint16(9))
	f.Fuzz(func(t *testing.T, universe uint64, radix uint32, width, pages uint8, seq, count, logOffset, capacity uint64, maxCapacity uint16) {
		h := s.Header
		h.Geometry = format.Geometry{Universe: universe, Radix: uint64(radix), Width: uint64(width), SegmentPages: uint64(pages)}
		h.Segments = (universe-1)/max(h.SegmentSpan(), 1) + 1
		h.Seq, h.Count, h.LogOffset, h.Capacity, h.MaxCapacity = seq, count, logOffset, capacity, uint64(maxCapacity)
		exercise(t, slices.Concat(h.Encode(), h.Encode(), s.pending[2*format.PageBytes:]), s.log)
	})
}

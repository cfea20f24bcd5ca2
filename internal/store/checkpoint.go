package store

import (
	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// checkpointer is what belongs to whoever runs a checkpoint.
type checkpointer struct {
	logHeader wal.Header
	images    *wal.Images // made when first needed
	onDisk    []byte      // a buffer for recheck
	// detached says of each segment that all its pages were private when recheck last passed
	// it, and still are.
	detached []bool
	// Backups from before this generation do not know of the log; 0 once they are gone.
	unseenBefore uint64
	patience     patience
}

func (c *checkpointer) useLog(h wal.Header) { c.logHeader, c.images = h, nil }

// checkpointDue reports whether the log or the memory is filling up. The caller
// holds mu.
func (s *Store) checkpointDue() bool {
	return s.log.Used() >= s.log.RingBytes/2 || s.memory.tight()
}

// checkpoint brings the file up to the present, while changes go on, and frees
// the log that far.
func (s *Store) checkpoint() error {
	s.mu.Lock()
	err := s.flushLog()
	h, head := s.file.Header, s.log.Head()
	h.Seq, h.Count, h.LogOffset = s.seq, s.count, head%s.log.RingBytes
	s.mu.Unlock()

	if err == nil {
		err = s.writeBack()
	}
	if err == nil {
		err = s.commitHeader(h)
	}
	unpinned := err == nil && s.awaitBackups(s.file.Header.Generation, func() bool {
		if s.memory.tight() {
			err = s.writeBack()
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		return err == nil && s.refusal == nil
	})

	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.failOn(err); err != nil {
		return err
	}
	if unpinned {
		s.log.Release(head)
	}
	s.counters.checkpoints.Add(1)
	s.progress.Broadcast()
	return nil
}

// finalCheckpoint brings the file up to the present for good: afterwards it
// needs no log. No change may run meanwhile.
func (s *Store) finalCheckpoint() error {
	if err := s.writeBack(); err != nil {
		return err
	}
	return s.commitHeader(s.Header())
}

// writeBack writes every page that is dirty now to the file, in steps of as many
// segments as the image area has room for.
func (s *Store) writeBack() error {
	giveBack := s.memory.tight()
	for lo := 0; lo < s.segments; {
		hi, err := s.writeStep(lo)
		if err == nil && giveBack {
			err = s.giveBack(lo, hi)
			s.mu.Lock()
			s.progress.Broadcast()
			s.mu.Unlock()
		}
		if err != nil {
			return err
		}
		lo = hi
	}
	return nil
}

// writeStep writes the dirty segments from lo on, until the image area is full,
// and returns where it stopped. Each of its three syncs guards the write after it:
//
//   - The log must reach as far as the segments do. Otherwise a crash could leave
//     one segment with a later operation than another has lost.
//   - The images must be whole before the file can be torn.
//   - The file must be whole before the images are overwritten, or the header
//     says that it is.
func (s *Store) writeStep(lo int) (hi int, err error) {
	var newest uint64
	for hi = lo; hi < s.segments; hi++ {
		if dirty, _ := s.segment(hi).pageSets(); dirty == 0 {
			continue
		}
		if s.images == nil {
			s.images = wal.NewImages(s.logHeader)
		}
		if s.images.Room() < int(s.opened.SegmentPages) {
			break
		}
		seq, err := s.takeImages(hi)
		if err != nil {
			return hi, err
		}
		newest = max(newest, seq)
	}
	if s.images == nil || s.images.Len() == 0 {
		return hi, nil
	}
	defer s.images.Reset()
	if s.unseenBefore > 0 {
		s.awaitBackups(s.unseenBefore, nil)
		s.unseenBefore = 0
	}

	s.mu.Lock()
	if err = s.syncTo(newest); err == nil {
		err = s.syncAlone(func() error { return s.images.Commit(s.counting(s.logFile), s.file.Header.Generation) })
	}
	s.mu.Unlock()
	if err != nil {
		return hi, err
	}
	return hi, s.writeInPlace(s.images)
}

func (s *Store) writeInPlace(images *wal.Images) error {
	if err := s.checkHeader(s.file.Header.LogID); err != nil {
		return err
	}
	file := s.counting(s.file)
	if err := images.Each(func(offset int64, data []byte) error {
		if err := s.Overwritten(); err != nil {
			return err // the file is someone else's now
		}
		_, err := file.WriteAt(data, offset)
		return err
	}); err != nil {
		return err
	}
	return file.Sync()
}

// takeImages seals a copy of segment i and adds its dirty pages to the images.
// It returns the last operation that changed the segment.
func (s *Store) takeImages(i int) (seq uint64, err error) {
	g, image := s.segment(i), s.images.Spare()[:s.segmentBytes]
	state := g.share().state()
	seal := format.Seal{Seq: g.Seq, Count: uint32(g.Tally.Count)}
	dirty, private := g.pageSets()
	g.setPageSets(0, private) // only writers would mind, and they are barred
	if state == Sound {
		err = s.guarded(i, func() { copy(image, s.bytes(i)) })
	}
	g.unshare()
	if state == Unreadable { // it may be sound, so its operations must stay in the log
		err = s.faults.of(i)
	}
	if err != nil {
		return 0, s.SegmentError(i, err)
	}
	if state == Sound {
		state, err = s.recheck(i, private)
	}

	if state == Sound {
		seal.Put(image, s.opened.FileID, uint64(i))
		dirty |= pageRange(0, 0)
	} else {
		// See condemn.
		clear(image)
		dirty, seal.Seq = pageRange(0, 0), 0
	}
	offset := s.opened.SegmentOffset(uint64(i))
	for page := range int(s.opened.SegmentPages) {
		if dirty.has(page) {
			s.images.Add(offset+int64(page)*format.PageBytes, image[page*format.PageBytes:])
		}
	}
	return seal.Seq, err
}

package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"runtime/debug"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/table"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// Recovery says what Open found in the log.
type Recovery struct {
	Pending  bool   // the file was not closed, and needed its log
	Replayed uint64 // operations in the log that came after the last checkpoint
	LogFault error  // with Salvage: why the log could not be used
}

// Recovery returns what Open found in the log.
func (s *Store) Recovery() Recovery { return s.recovery }

// A pendingLog is a verified log that awaits replay.
type pendingLog struct {
	*wal.Reader
	images *wal.Images
}

func readLog(f vfs.File, h format.Header) (log pendingLog, err error) {
	if log.Reader, err = wal.NewReader(f, h); err == nil {
		log.images, err = wal.ReadImages(f, h)
	}
	return log, err
}

func (s *Store) logMissing() error {
	if s.file.Links() > 1 {
		return frame.Corrupt("it is missing, unless it lies beside another name of the file, by which that should be opened")
	}
	return frame.Corrupt("it is missing")
}

// refuse explains an error that was met in a log which the header depends on.
func (s *Store) refuse(err error) error {
	if !errors.Is(err, format.ErrCorrupt) {
		return err
	}
	return fmt.Errorf("the file was not closed, and its log %s is %w; keys may be lost, so run gffsck", wal.Path(s.file.Path), err)
}

// recoverInMemory replays the log, if there is one, into private pages.
func (s *Store) recoverInMemory() error {
	f := s.file
	if s.recovery.Pending = f.Header.LogID != 0; !s.recovery.Pending {
		return s.mapSegments(false)
	}
	var log pendingLog
	logFile, err := f.FS.Open(wal.Path(f.Path), vfs.Read)
	if err == nil {
		defer func() { _ = logFile.Close() }() // it was only read
		log, err = readLog(logFile, f.Header)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = s.logMissing()
	}
	if s.opts.Salvage && errors.Is(err, format.ErrCorrupt) {
		s.recovery.LogFault, s.opened.Seq = err, ^uint64(0)
		return s.mapSegments(false)
	}
	if err != nil {
		return s.refuse(err)
	}
	if err := s.mapSegments(true); err != nil {
		return err
	}
	if err := log.images.Each(s.restoreInMemory); err != nil {
		return err
	}
	s.editor = table.NewEditor(s.opts.Policy)
	return s.replay(log.Reader)
}

func (s *Store) restoreInMemory(offset int64, data []byte) error {
	size := int64(s.segmentBytes)
	for at := offset - s.opened.SegmentOffset(0); len(data) > 0 && at/size < int64(s.segments); {
		i, n := int(at/size), 0
		if err := s.guarded(i, func() { n = copy(s.bytes(i)[at%size:], data) }); err != nil {
			return s.SegmentError(i, err)
		}
		at, data = at+int64(n), data[n:]
	}
	return nil
}

// recoverOnDisk opens the log's file, and leaves the filter file in no need of
// what is in it. Until its last step it only repeats what the log says, so it
// can crash and be run again.
func (s *Store) recoverOnDisk() error {
	f := s.file
	s.recovery.Pending = f.Header.LogID != 0
	if err := s.openLogFile(); err != nil {
		return s.refuse(err)
	}
	if !s.recovery.Pending {
		return s.mapSegments(true)
	}
	log, err := readLog(s.logFile, f.Header)
	if err != nil {
		return s.refuse(err)
	}
	// A writer that was killed may have left more in the log than it had synced.
	if err := s.logFile.Sync(); err != nil {
		return err
	}
	s.synced = log.LastSeq
	s.useLog(log.Header)
	if err := s.writeInPlace(log.images); err != nil {
		return err
	}
	if err := s.mapSegments(true); err != nil {
		return err
	}
	if err := s.replay(log.Reader); err != nil {
		return err
	}
	return s.finalCheckpoint()
}

// replay applies each operation in the log that is newer than its segment.
func (s *Store) replay(log *wal.Reader) error {
	s.opened.Seq, s.recovery.Replayed = log.LastSeq, log.LastSeq-s.seq
	defer s.ScanFor(int(min(s.recovery.Replayed, math.MaxInt32)))()
	err := log.Batches(func(_ uint64, records []format.Record) error {
		for chunk := range slices.Chunk(records, fetchedRecords) {
			if err := s.redoAll(chunk); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && s.seq != log.LastSeq {
		err = fmt.Errorf("%w: it changed while it was being read", format.ErrCorrupt)
	}
	return s.refuse(err)
}

func (s *Store) redoAll(records []format.Record) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = s.SegmentError(s.editor.Editing, s.explain(s.editor.Editing, p))
		}
	}()
	var buf [fetchedRecords]uint64
	for i, record := range records {
		buf[i] = record.Fingerprint()
	}
	s.readAhead(buf[:len(records)], 0)
	s.directory.Prefetch(buf[:len(records)])
	for _, record := range records {
		s.advance(record.Op())
		if err = s.redo(record); err == nil && s.memory.exhausted() {
			err = s.writeBack()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// redo applies a record as operation number s.seq.
func (s *Store) redo(record format.Record) error {
	p := s.directory.Place(record.Fingerprint())
	if record.Op() == format.OpNone || p.Table >= s.segments {
		return nil
	}
	// No one else can see the store yet, so there is no need to latch.
	g := s.verified(p.Table)
	switch state := g.peek().state(); {
	case state == Unreadable && !s.opts.ReadOnly:
		return s.SegmentError(p.Table, s.faults.of(p.Table))
	case state == Damaged:
		s.condemn(g)
	case state == Sound && g.Seq < s.seq:
		if s.editor.Editing = p.Table; s.edit(g, record.Op(), p, s.seq) != table.Changed {
			s.mark(p.Table, Damaged, frame.Corrupt(fmt.Sprintf("operation %d of the log does not apply to it", s.seq)))
			s.condemn(g)
		}
	}
	return nil
}

// condemn has the next checkpoint erase the first page of a damaged segment that
// missed an operation. If the damage were a passing read error, the segment would
// otherwise verify again one day, and deny the keys that it missed.
func (s *Store) condemn(g segment) { s.markDirty(g, 0, 0) }

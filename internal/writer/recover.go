package writer

import (
	"errors"
	"fmt"
	"io/fs"
	"math"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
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
func (w *Writer) Recovery() Recovery { return w.recovery }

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

func (w *Writer) logMissing() error {
	if w.file.Links() > 1 {
		return frame.Corrupt("it is missing, unless it lies beside another name of the file, by which that should be opened")
	}
	return frame.Corrupt("it is missing")
}

// refuse explains an error that was met in a log which the header depends on.
func (w *Writer) refuse(err error) error {
	if !errors.Is(err, format.ErrCorrupt) {
		return err
	}
	return fmt.Errorf("the file was not closed, and its log %s is %w; keys may be lost, so run gffsck", wal.Path(w.file.Path), err)
}

// recoverInMemory replays the log, if there is one, into private pages.
func (w *Writer) recoverInMemory() error {
	f := w.file
	if w.recovery.Pending = f.Header.LogID != 0; !w.recovery.Pending {
		return w.segments.Map(false, w.seq)
	}
	var log pendingLog
	logFile, err := f.FS.Open(wal.Path(f.Path), vfs.Read)
	if err == nil {
		defer func() { _ = logFile.Close() }() // it was only read
		log, err = readLog(logFile, f.Header)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = w.logMissing()
	}
	if w.opts.Salvage && errors.Is(err, format.ErrCorrupt) {
		w.recovery.LogFault = err
		return w.segments.Map(false, math.MaxUint64)
	}
	if err != nil {
		return w.refuse(err)
	}
	if err := w.mapToEdit(log.LastSeq); err != nil {
		return err
	}
	if err := log.images.Each(w.segments.Restore); err != nil {
		return err
	}
	w.editor.ExpectReplay(log.LastSeq - w.seq)
	return w.replay(log.Reader)
}

// recoverOnDisk opens the log's file, and leaves the filter file in no need of what is in it. Until
// its last step it only repeats what the log says, so it can crash and be run again.
//
// Where changes are buffered, that last step would be a whole sweep. So if mayResume is set, it then leaves
// the log's operations in the buffer, and has the writer go on with the same log.
func (w *Writer) recoverOnDisk(mayResume bool) error {
	f := w.file
	w.recovery.Pending = f.Header.LogID != 0
	if err := w.openLogFile(); err != nil {
		return w.refuse(err)
	}
	if !w.recovery.Pending {
		return w.mapToEdit(w.seq)
	}
	log, err := readLog(w.logFile, f.Header)
	if err != nil {
		return w.refuse(err)
	}
	// A writer that was killed may have left more in the log than it had synced.
	if err := log.Rewrite(w.counting(w.logFile), log.images); err != nil {
		return err
	}
	var resumed *wal.Writer
	if mayResume && w.canResume(log.Header) {
		w.logFile.CopyAccess(f.File)
		resumed, err = log.Resume(w.counting(w.logFile))
	} else {
		err = w.logFile.Sync()
	}
	if err != nil {
		return err
	}
	w.synced = log.LastSeq
	w.checkpointer.useLog(log.Header)
	if err := w.writeInPlace(log.images.Each); err != nil {
		return err
	}
	if err := w.mapToEdit(log.LastSeq); err != nil {
		return err
	}
	if err := w.replay(log.Reader); err != nil {
		return err
	}
	if resumed == nil || w.segments.Unswept() == 0 {
		return w.finalCheckpoint()
	}
	w.log = resumed
	err = w.commitHeader(f.Header) // the last writer may have got to only one of the copies
	f.ResumedAt = f.Header.Generation
	return err
}

// canResume reports whether a log is the one that this writer would begin, and will have a buffer to go with it.
func (w *Writer) canResume(log wal.Header) bool {
	return w.segments.Buffers() && w.logFile.Links() == 1 && log == w.planLog(log.LogID)
}

// replay applies each operation in the log that is newer than its segment.
func (w *Writer) replay(log *wal.Reader) error {
	w.recovery.Replayed = log.LastSeq - w.seq
	defer w.segments.ScanFor(int(min(w.recovery.Replayed, math.MaxInt32)))()
	var buf []uint64
	err := log.Batches(func(_ uint64, records []format.Record) error {
		buf = buf[:0]
		for _, record := range records {
			buf = append(buf, uint64(record))
		}
		return w.redo(buf)
	})
	if err == nil && w.seq != log.LastSeq {
		err = fmt.Errorf("%w: it changed while it was being read", format.ErrCorrupt)
	}
	return w.refuse(err)
}

func (w *Writer) redo(records []uint64) error {
	for len(records) > 0 {
		done, err := w.editor.Redo(records, w.seq)
		for _, record := range records[:done] {
			w.advance(format.Record(record).Op())
		}
		if err == nil && w.segments.Memory().Exhausted() && !w.opts.ReadOnly {
			err = w.writeBack(nil)
		}
		if records = records[done:]; err != nil {
			return err
		}
	}
	return nil
}

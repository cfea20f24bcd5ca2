package writer

import (
	"cmp"
	"errors"
	"io/fs"

	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/replay"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// openLogFile opens and locks the log, if there is one. That lock keeps out a writer whose
// own filter file has been removed from under it.
func (w *Writer) openLogFile() (err error) {
	if w.logFile != nil {
		return nil
	}
	f, path := w.file, wal.Path(w.file.Path)
	w.logFile, err = filterfile.OpenPastProbes(f.FS, func() (vfs.File, error) {
		if f.Header.LogID != 0 {
			return f.FS.Open(path, vfs.Write)
		}
		return vfs.OpenLeftover(f.FS, path, wal.Recognise(0))
	})
	if errors.Is(err, fs.ErrNotExist) && f.Header.LogID != 0 {
		return replay.Missing(f)
	}
	if err != nil {
		return vfs.IgnoreMissing(err)
	}
	// The last writer was killed or has failed, perhaps between a change to the header or the
	// name of the file and its sync. A power cut could still undo that change,
	// and bring back a header that needs the part of the log which we are about to reuse.
	if err := f.MakeHeadersDurable(); err != nil {
		return err
	}
	return f.FS.SyncDir(f.Path)
}

// DefaultLogBytes weighs the time to recover against checkpoints, each of which writes the file
// twice over if the keys are random. Up to 64 MiB, a log is replayed in about a second.
func DefaultLogBytes(fileBytes int64) int64 { return max(8<<20, min(2*fileBytes, 64<<20), fileBytes/4) }

func (w *Writer) planLog(id uint64) wal.Header {
	return wal.Plan(w.file.Header, id, cmp.Or(w.opts.MaxWALBytes, DefaultLogBytes(w.file.Bytes)))
}

// startLog begins an empty log, and makes the header depend on it. The header must need
// no log so far. The old log's file is not used again: it may have another name, or a
// backup may be reading it.
func (w *Writer) startLog() (err error) {
	if err := w.removeLog(); err != nil {
		return err
	}
	f, h := w.file, w.file.Header
	if w.logFile, err = vfs.CreateLike(f.FS, wal.Path(f.Path), f.File); err != nil {
		return err
	}
	plan := w.planLog(filterfile.NewID())
	log, err := wal.NewWriter(w.counting(w.logFile), h, plan)
	if err == nil {
		err = f.FS.SyncDir(f.Path)
	}
	if err != nil {
		return errors.Join(err, w.removeLog())
	}
	w.checkpointer.useLog(plan)
	w.mu.Lock()
	w.log, w.synced = log, w.at.Seq
	w.mu.Unlock()
	h.LogID, h.LogOffset = plan.LogID, 0
	err = w.commitHeader(h)
	w.checkpointer.unseenBefore = w.file.Header.Generation
	return err
}

// removeLog needs no sync: a log that comes back is one that no header names.
func (w *Writer) removeLog() error {
	f := w.takeLogFile()
	if f == nil {
		return nil
	}
	w.file.AwaitRenamable()
	return vfs.RemoveIfNamed(w.file.FS, f, wal.Path(w.file.Path))
}

package store

import (
	"cmp"
	"errors"
	"io/fs"

	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// openLogFile opens and locks the log, if there is one. That lock keeps out a writer whose
// own filter file has been removed from under it.
func (s *Store) openLogFile() (err error) {
	if s.logFile != nil {
		return nil
	}
	f, path := s.file, wal.Path(s.file.Path)
	s.logFile, err = openPastProbes(f.FS, func() (vfs.File, error) {
		if s.recovery.Pending {
			return f.FS.Open(path, vfs.Write)
		}
		return vfs.OpenLeftover(f.FS, path, wal.Recognise(0))
	})
	if errors.Is(err, fs.ErrNotExist) && s.recovery.Pending {
		return s.logMissing()
	}
	if err != nil {
		return vfs.IgnoreMissing(err)
	}
	// The last writer was killed, perhaps between a change to the header or the
	// name of the file and its sync. A power cut could still undo that change,
	// and bring back a header that needs the log which we are about to remove.
	if err := f.Sync(); err != nil {
		return err
	}
	return f.FS.SyncDir(f.Path)
}

// DefaultLogBytes weighs the time to recover against checkpoints, each of which writes the file
// twice over if the keys are random. Up to 64 MiB, a log is replayed in about a second.
func DefaultLogBytes(fileBytes int64) int64 { return max(8<<20, min(2*fileBytes, 64<<20), fileBytes/4) }

// startLog begins an empty log, and makes the header depend on it. The header must need
// no log so far. The old log's file is not used again: it may have another name, or a
// backup may be reading it.
func (s *Store) startLog() (err error) {
	if err := s.removeLog(); err != nil {
		return err
	}
	f, h := s.file, s.file.Header
	if s.logFile, err = vfs.CreateLike(f.FS, wal.Path(f.Path), f.File); err != nil {
		return err
	}
	plan := wal.Plan(h, NewID(), cmp.Or(s.opts.MaxWALBytes, DefaultLogBytes(f.Bytes)))
	log, err := wal.NewWriter(s.counting(s.logFile), h, plan)
	if err == nil {
		err = f.FS.SyncDir(f.Path)
	}
	if err != nil {
		return errors.Join(err, s.removeLog())
	}
	s.useLog(plan)
	s.mu.Lock()
	s.log, s.synced = log, s.seq
	s.mu.Unlock()
	h.LogID, h.LogOffset = plan.LogID, 0
	err = s.commitHeader(h)
	s.unseenBefore = s.file.Header.Generation
	return err
}

// removeLog needs no sync: a log that comes back is one that no header names.
func (s *Store) removeLog() error {
	f := s.logFile
	if s.logFile = nil; f == nil {
		return nil
	}
	s.awaitBackupsHandles()
	return vfs.RemoveIfNamed(s.file.FS, f, wal.Path(s.file.Path))
}

package store

import (
	"errors"

	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// Replace publishes t, a new version of the frozen store's file, and opens it. It calls
// install with the new store before this one turns lookups away.
//
// The old file and its log stay whole until the new file is durable under its
// name, so a crash leaves one or the other. If Replace fails, this store is
// either thawed or refuses all changes.
func (s *Store) Replace(t *vfs.Temp, install func(*Store)) error {
	var logFile vfs.File // once this store is closed
	err := t.Publish(func() error {
		if err := s.readyToGo(); err != nil || s.file.FS.RenamesOpenFiles() {
			return err
		}
		// On Windows, the lock on the log keeps others out from here on; see lockFile.
		s.awaitBackupsHandles()
		logFile = s.takeLogFile()
		return s.release()
	})
	switch {
	case logFile != nil:
		return s.reopen(logFile, err, t.Published(), install)
	case !t.Published():
		s.Thaw()
		return err
	case err == nil:
		err = s.finishForLinks(0) // one may have been made just now
	}
	if err != nil {
		return s.abandon(err)
	}
	return s.handOver(t.Take(), s.takeLogFile(), install)
}

func (s *Store) readyToGo() error {
	if err := s.checkNames(); err != nil {
		return err
	}
	if err := s.finishForLinks(1); err != nil {
		return s.abandon(err)
	}
	return s.checkNames() // again, as that may have taken a while
}

// finishForLinks makes the old file whole without its log, if it has more names than the
// one that is about to be taken from it. Nothing could do that later.
func (s *Store) finishForLinks(own int) error {
	if s.file.Header.LogID == 0 || s.file.Links() <= own {
		return nil
	}
	return s.finalCheckpoint()
}

func (s *Store) takeLogFile() vfs.File {
	f := s.logFile
	s.logFile = nil
	return f
}

// reopen opens whichever file has the name after an attempt to publish, which ended with err.
func (s *Store) reopen(logFile vfs.File, err error, published bool, install func(*Store)) error {
	if err != nil && published {
		return s.abandon(errors.Join(err, logFile.Close()))
	}
	handle, openErr := openPastProbes(s.file.FS, func() (vfs.File, error) { return s.file.FS.Open(s.file.Path, vfs.Write) })
	if openErr != nil {
		return s.abandon(errors.Join(err, openErr, logFile.Close()))
	}
	return errors.Join(err, s.handOver(handle, logFile, install))
}

// handOver opens the store that takes this one's place. If that fails, no lock
// keeps other writers out any more, so this one must not answer lookups either.
func (s *Store) handOver(handle, logFile vfs.File, install func(*Store)) error {
	s.memory.leaveBudget()
	f, err := adoptFile(s.file.FS, s.file.Path, handle)
	if err != nil {
		return s.abandon(errors.Join(err, logFile.Close(), s.release()))
	}
	next, err := load(f, logFile, s.opts)
	if err != nil {
		return s.abandon(errors.Join(err, s.release()))
	}
	next.counters.checkpoints.Add(s.counters.checkpoints.Load())
	next.counters.bytesWritten.Add(s.counters.bytesWritten.Load() + uint64(f.Bytes))
	install(next)
	return s.release()
}

// abandon refuses all further changes, because the file under the store's name
// is no longer the one that it has mapped.
func (s *Store) abandon(err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failOn(err)
}

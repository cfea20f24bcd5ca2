package store

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// Freeze makes all operations so far durable, and has further changes return
// ErrFrozen. Lookups go on. If it fails, the store is as it was, or has failed.
func (s *Store) Freeze() error {
	s.mu.Lock()
	err := s.refusal
	if err == nil {
		s.refusal = ErrFrozen
		s.progress.Broadcast()
	}
	s.mu.Unlock()
	s.stopBackground()

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		err = s.syncTo(s.seq)
	}
	for s.syncing { // only after a failure, but the log may be closed next
		s.progress.Wait()
	}
	return cmp.Or(s.failure, err)
}

// Thaw undoes a Freeze that succeeded.
func (s *Store) Thaw() {
	s.mu.Lock()
	s.refusal = s.failure
	s.mu.Unlock()
	s.startBackground()
}

// Close writes all changes to the file and removes the log. After a failure it
// leaves both as they are, for the next Open to recover.
func (s *Store) Close() error {
	if s.opts.ReadOnly {
		return s.release()
	}
	err := s.Freeze()
	if err == nil {
		err = s.finalCheckpoint()
	}
	if err == nil {
		err = s.removeLog()
	}
	return errors.Join(err, s.release())
}

// Discard is Close for a file that no one wants any more. It writes nothing.
func (s *Store) Discard() {
	s.mu.Lock()
	s.refusal = ErrClosed
	s.progress.Broadcast()
	s.mu.Unlock()
	s.stopBackground()
	_ = s.release()
}

// removeLog needs no sync: a log that comes back is one that no header names.
func (s *Store) removeLog() error {
	f, path := s.logFile, wal.Path(s.file.Path)
	s.logFile = nil
	if ours, err := f.HasName(path); !ours {
		return errors.Join(err, f.Close()) // it was removed, and the name may be a new writer's
	}
	return vfs.RemoveOpen(s.file.FS, f, path)
}

// checkNames verifies that no one has removed or replaced the file or its log.
func (s *Store) checkNames() error {
	for path, f := range map[string]vfs.File{s.file.Path: s.file, wal.Path(s.file.Path): s.logFile} {
		if ours, err := f.HasName(path); !ours {
			return cmp.Or(err, fmt.Errorf("%s was removed or replaced while the filter was open", path))
		}
	}
	return nil
}

// release turns lookups away, and closes all that is still open.
func (s *Store) release() error {
	var errs []error
	for i := range s.segments {
		g := s.segment(i)
		g.unlock(g.lock().as(closed))
	}
	if !s.released {
		s.released = true
		for _, m := range s.mappings {
			errs = append(errs, m.Close())
		}
		errs = append(errs, s.file.Close())
	}
	if s.logFile != nil {
		errs = append(errs, s.logFile.Close())
		s.logFile = nil
	}
	return errors.Join(errs...)
}

// Replace publishes t, a new version of the frozen store's file that has all its
// operations, and opens it. It calls install with the new store before this one
// turns lookups away.
//
// The old file and its log stay whole until the new file is durable under its
// name, so a crash leaves one or the other. If Replace fails, this store is
// either thawed or refuses all changes.
func (s *Store) Replace(t *vfs.Temp, install func(*Store)) error {
	if err := s.checkNames(); err != nil {
		s.Thaw()
		return err
	}
	f, logFile := s.file, s.logFile
	if !f.FS.RenamesOpenFiles() {
		// The lock on the log keeps other writers out meanwhile.
		s.logFile = nil
		err := s.release()
		if err == nil {
			err = t.Publish()
		}
		if err != nil && t.Published() {
			return s.abandon(errors.Join(err, logFile.Close()))
		}
		handle, openErr := f.FS.Open(f.Path, vfs.Write)
		if openErr != nil {
			return s.abandon(errors.Join(err, openErr, logFile.Close()))
		}
		return errors.Join(err, s.handOver(handle, logFile, install))
	}
	if err := t.Publish(); err != nil {
		if t.Published() {
			return s.abandon(err)
		}
		s.Thaw()
		return err
	}
	s.logFile = nil
	return s.handOver(t.Take(), logFile, install)
}

// handOver opens the store that takes this one's place. If that fails, no lock
// keeps other writers out any more, so this one must not answer lookups either.
func (s *Store) handOver(handle, logFile vfs.File, install func(*Store)) error {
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

package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// ErrDisplaced means that an open file is no longer what its name leads to.
var ErrDisplaced = errors.New("while it was open")

// checkFile verifies that no one has removed, replaced or overwritten the file.
func (s *Store) checkFile() error {
	if err := s.Overwritten(); err != nil {
		return err
	}
	return s.file.checkName()
}

func (f *File) checkName() error {
	if ours, err := f.HasName(f.Path); !ours {
		return unnamed(err, fmt.Errorf("%s was removed or replaced %w, so what has that name now lacks its changes", f.Path, ErrDisplaced))
	}
	return nil
}

// checkHeader catches what a writer's canary cannot: that a backup of this very file has been
// written over it in place. The header then names another log than this one, or none.
func (s *Store) checkHeader(logID uint64) error {
	if err := s.Overwritten(); err != nil || s.canary == noCanary {
		return err
	}
	page, err := vfs.ReadUpTo(s.file, make([]byte, format.PageBytes), 0)
	if h, fault := format.DecodeHeader(page); fault == nil && h.LogID != logID {
		*s.canary.private = *s.canary.shared
		return s.Overwritten()
	}
	return err
}

// checkNames verifies the log's name too.
func (s *Store) checkNames() error {
	if err := s.checkFile(); err != nil {
		return err
	}
	path := wal.Path(s.file.Path)
	if ours, err := s.logFile.HasName(path); !ours {
		return unnamed(err, fmt.Errorf("%s was removed or replaced while the filter was open, so only Close can make changes durable", path))
	}
	return nil
}

// unnamed returns the error for a name that was not found to be ours. A process may have
// given up the right to look, and then gets the benefit of the doubt.
func unnamed(lookErr, gone error) error {
	if errors.Is(lookErr, fs.ErrPermission) {
		return nil
	}
	return cmp.Or(lookErr, gone)
}

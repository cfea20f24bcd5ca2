package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/graveyard-filter/graveyard/internal/wal"
)

// ErrDisplaced means that an open file is no longer what its name leads to.
var ErrDisplaced = errors.New("while it was open")

// checkFile verifies that no one has removed, replaced or overwritten the file.
func (s *Store) checkFile() error {
	if err := s.Overwritten(); err != nil {
		return err
	}
	if ours, err := s.file.HasName(s.file.Path); !ours {
		return unnamed(err, fmt.Errorf("%s was removed or replaced %w, so what has that name now lacks its changes", s.file.Path, ErrDisplaced))
	}
	return nil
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

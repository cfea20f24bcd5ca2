package filterfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// ErrDisplaced means that an open file is no longer what its name leads to.
var ErrDisplaced = errors.New("while it was open")

// CheckNameLength fails if a filter file at path could have no log, because that name would be too long.
func CheckNameLength(fsys vfs.FS, path string) error {
	if vfs.NameFits(fsys, wal.Path(path)) {
		return nil
	}
	return &fs.PathError{Op: "open", Path: path, Err: fmt.Errorf("%w: the name of its log is %d bytes longer, and must fit too", syscall.ENAMETOOLONG, len(wal.Path("")))}
}

// CheckName fails with ErrDisplaced if the file has been removed or replaced.
func (f *File) CheckName() error {
	if ours, err := f.HasName(f.Path); !ours {
		return nameError(err, fmt.Errorf("%s was removed or replaced %w, so what has that name now lacks its changes", f.Path, ErrDisplaced))
	}
	return nil
}

// CheckLogName fails if the file's open log has been removed or replaced.
func (f *File) CheckLogName(log vfs.File) error {
	path := wal.Path(f.Path)
	if ours, err := log.HasName(path); !ours {
		return nameError(err, fmt.Errorf("%s was removed or replaced while the filter was open, so only Close can make changes durable", path))
	}
	return nil
}

// nameError returns the error for a name that was not found to be ours. A process may have
// given up the right to look, and then gets the benefit of the doubt.
func nameError(lookErr, gone error) error {
	if errors.Is(lookErr, fs.ErrPermission) {
		return nil
	}
	return cmp.Or(lookErr, gone)
}

// IsFromAnotherTime reports whether the header on disk is sound, and yet not one of this writer's. It then names
// another log than this one, or none, or is older than ResumedAt.
func (f *File) IsFromAnotherTime(logID uint64) (bool, error) {
	page, err := vfs.ReadUpTo(f, make([]byte, format.PageBytes), 0)
	h, fault := format.DecodeHeader(page)
	return fault == nil && (h.LogID != logID || h.Generation < f.ResumedAt), err
}

package store

import (
	"errors"
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// FinishCopy applies the copy of a log to the copy of its file, and verifies all of the
// result. The log may be nil if the header needs none. Errors speak of the file at path.
func FinishCopy(fsys vfs.FS, path string, file, log vfs.File, maxDirtyBytes int64, proceed func() error) error {
	f, err := adoptFile(fsys, path, vfs.Borrow(file))
	if err != nil {
		return err
	}
	s := newStore(f, log, Options{MaxDirtyBytes: maxDirtyBytes})
	if s.prepareToWrite(); log == nil {
		err = s.mapSegments(false)
	} else {
		err = s.recoverOnDisk()
	}
	if err == nil {
		err = s.VerifyAll(proceed)
	}
	if err == nil {
		err = s.Fault()
	}
	stored := uint64(0)
	for i := range s.segments {
		stored += uint64(s.segment(i).Tally.Count)
	}
	if err == nil && stored != s.count {
		err = f.fail("read", frame.Corrupt(fmt.Sprintf("it holds %d fingerprints where there should be %d; run gffsck", stored, s.count)))
	}
	return errors.Join(err, s.release())
}

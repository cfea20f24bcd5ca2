package writer

import (
	"errors"
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// FinishCopy applies the copy of a log to the copy of its file, and verifies all of the
// result. The log may be nil if the header needs none. Errors speak of the file at path.
func FinishCopy(fsys vfs.FS, path string, file, log vfs.File, maxDirtyBytes int64, proceed func() error) error {
	f, err := filterfile.Adopt(fsys, path, vfs.Borrow(file))
	if err != nil {
		return err
	}
	w := newWriter(f, log, Options{MaxDirtyBytes: maxDirtyBytes})
	if w.limitMemory(); log == nil {
		err = w.segments.Map(false, w.seq)
	} else {
		err = w.recoverOnDisk(false)
	}
	if err == nil {
		err = w.segments.VerifyAll(proceed)
	}
	if err == nil {
		err = w.segments.Fault()
	}
	if stored := w.segments.Stored(); err == nil && stored != w.count {
		err = f.Fail("read", frame.Corrupt(fmt.Sprintf("it holds %d fingerprints where there should be %d; run gffsck", stored, w.count)))
	}
	return errors.Join(err, w.release())
}

// FinishForOtherNames makes a pending file whole without its log, if the file has more names than the
// one that it is about to lose with that log. If the log is of no use, they are none the worse.
func FinishForOtherNames(f *filterfile.File) {
	if f.Header.LogID == 0 || f.Links() <= 1 {
		return
	}
	borrowed := *f
	borrowed.File = vfs.Borrow(f.File)
	if w, err := Load(&borrowed, Options{}); err == nil {
		_ = w.Close()
	}
}

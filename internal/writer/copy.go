package writer

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// FinishCopy applies the copy of a log to the copy of its file, and verifies all of the
// result. The log may be nil if the header needs none. Errors speak of the file at path.
func FinishCopy(fsys vfs.FS, path string, file, log vfs.File, maxDirtyBytes int64, proceed func() error) error {
	f, err := filterfile.Adopt(fsys, path, vfs.Borrow(file))
	if err != nil {
		return err
	}
	if log != nil {
		w := newWriter(f, log, Options{MaxDirtyBytes: maxDirtyBytes})
		err := w.recover(false)
		if err == nil {
			err = w.view.Fault()
		}
		if err := errors.Join(err, w.release()); err != nil {
			return err
		}
	}
	view, err := segments.OpenView(f, f.Header.Seq) // the file is still open, as it was only borrowed
	if err != nil {
		return err
	}
	err = cmp.Or(view.VerifyAll(proceed), view.Fault())
	if stored := view.Stored(); err == nil && stored != f.Header.Count {
		err = f.Fail("read", frame.Corrupt(fmt.Sprintf("it holds %d fingerprints where there should be %d; run gffsck", stored, f.Header.Count)))
	}
	return errors.Join(err, view.Close())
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

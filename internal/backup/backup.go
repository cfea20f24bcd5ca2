// Package backup copies a filter file while its writer, in any process, goes on.
//
// A backup reads the header, then each segment, and then the log. A segment that verifies
// holds all the operations that the header counts, and none that the log lacks by the time
// that it is read. So the copies are a state that a crash could have left, and recovery makes
// an exact prefix of them. The log must keep its operations meanwhile, which the writer sees
// to while the backup has a pin on the file.
//
// Nothing rests on the pin but progress. A log that was reused does not verify, or ends before
// some segment, and then the backup begins again.
package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

// Options are the ways to make a backup that only the command offers.
type Options struct {
	MaxDirtyBytes int64
	Progress      bulk.Progress
}

// Make writes a copy of the filter file src that needs no log. It replaces dst, if that is a
// filter file, and only once the copy is verified.
func Make(fsys vfs.FS, dst, src string, o Options) (err error) {
	if o.Progress == nil {
		o.Progress = func(_, _ int64) error { return nil }
	}
	if src, err = fsys.Resolve(src); err != nil {
		return err
	}
	if dst, err = fsys.Resolve(dst); err != nil {
		return err
	}
	// A source that has not moved on since the last failure will fail again. But on Windows
	// it has no name for a moment as it grows, and both its headers can be caught torn.
	const tries, patience = 200, 3
	var last format.Header
	for try, stuck := 1, 0; ; try++ {
		h, err := attempt(fsys, dst, src, o)
		stuck++
		if h != last {
			last, stuck = h, 1
		}
		if _, again := errors.AsType[sourceError](err); !again || stuck == patience {
			return err
		}
		if try == tries {
			return fmt.Errorf("the writer of %s did not let a backup finish: %w", src, err)
		}
		time.Sleep(time.Duration(stuck-1) * 20 * time.Millisecond)
	}
}

// A sourceError may be due to no more than the source's writer.
type sourceError struct{ error }

func (e sourceError) Unwrap() error { return e.error }

func ofSource(err error) error {
	if errors.Is(err, format.ErrCorrupt) && !errors.Is(err, format.ErrForeign) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return sourceError{err}
	}
	return err
}

// attempt returns the header that it began with.
func attempt(fsys vfs.FS, dst, path string, o Options) (h format.Header, err error) {
	src, err := openSource(fsys, path)
	if err != nil {
		return h, ofSource(err)
	}
	h = src.Header
	defer func() { err = errors.Join(err, src.close()) }()
	if same, _ := src.HasName(dst); same || dst == path || dst == wal.Path(path) {
		return h, fmt.Errorf("%s is the filter itself, or has the name of its log", dst)
	}
	t, err := bulk.NewTarget(fsys, dst, true, src.File.File)
	if err != nil {
		return h, err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	log, err := src.copyTo(t.Temp, o.Progress)
	if err == nil {
		err = src.close() // which lets the writer go on
	}
	if err == nil {
		total := h.SegmentOffset(h.Segments)
		err = writer.FinishCopy(fsys, path, t.File, log, o.MaxDirtyBytes, func() error { return o.Progress(total, total) })
	}
	if err != nil {
		return h, ofSource(err)
	}
	return h, t.Install()
}

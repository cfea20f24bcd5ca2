package recovery

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// backUp gives a file and its log second names, durably, and returns the file's.
func backUp(f *filterfile.File) (name string, err error) {
	if name, err = freeName(f.FS, f.Path); err != nil {
		return "", err
	}
	if err := keep(f.FS, f.File, f.Path, name); err != nil {
		return "", err
	}
	log, err := f.FS.Open(wal.Path(f.Path), vfs.Read)
	if err == nil {
		// A link would not do: if the old log outlived a crash under its own
		// name, the next writer would reuse it.
		err = errors.Join(copyFile(f.FS, log, wal.Path(name)), log.Close())
	}
	if err = vfs.IgnoreMissing(err); err == nil {
		err = f.FS.SyncDir(name)
	}
	if err != nil {
		return "", errors.Join(err, f.FS.Remove(name), vfs.IgnoreMissing(f.FS.Remove(wal.Path(name))))
	}
	return name, nil
}

// freeName returns a name for the backup of a file. It numbers that, if need be, so that no earlier backup has it.
func freeName(fsys vfs.FS, path string) (string, error) {
	const base = ".before-repair"
	for n, suffix := 2, base; ; n, suffix = n+1, fmt.Sprintf("%s.%d", base, n) {
		name := vfs.Beside(fsys, path, suffix, len(wal.Path("")))
		file, err1 := fsys.Exists(name)
		log, err2 := fsys.Exists(wal.Path(name))
		if err := errors.Join(err1, err2); err != nil || !file && !log {
			return name, err
		}
	}
}

// keep links a file, or copies it where the file system has no links.
func keep(fsys vfs.FS, f vfs.File, from, to string) error {
	if fsys.Link(from, to) == nil {
		return nil
	}
	return copyFile(fsys, f, to)
}

func copyFile(fsys vfs.FS, src vfs.File, to string) error {
	dst, err := vfs.CreateLike(fsys, to, src)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.NewOffsetWriter(dst, 0), io.NewSectionReader(src, 0, math.MaxInt64))
	if err == nil {
		err = dst.Sync()
	}
	if err != nil {
		return errors.Join(err, vfs.RemoveOpen(fsys, dst, to))
	}
	return dst.Close()
}

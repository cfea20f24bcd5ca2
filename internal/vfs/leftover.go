package vfs

import (
	"errors"
	"io/fs"
	"slices"
)

// ErrNotOurs means that someone else's file has a name which we derive from a filter's.
var ErrNotOurs = errors.New("the filter needs this name, but the file is not one of its own; move it away, or rename the filter")

// OpenLeftover locks a file that a crash may have left, in order to remove it. It fails
// with ErrNotOurs unless ours recognises it.
func OpenLeftover(fsys FS, path string, ours func(File) (bool, error)) (File, error) {
	f, err := fsys.Open(path, Clear)
	if err != nil {
		return nil, err
	}
	ok, err := ours(f)
	if err == nil && !ok {
		err = &fs.PathError{Op: "create", Path: path, Err: ErrNotOurs}
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// RemoveLeftover removes such a file, if there is one.
func RemoveLeftover(fsys FS, path string, ours func(File) (bool, error)) error {
	f, err := OpenLeftover(fsys, path, ours)
	if err != nil {
		return IgnoreMissing(err)
	}
	return RemoveOpen(fsys, f, path)
}

// RemoveOpen closes and removes a file, where possible without a moment in which
// someone else could lock it.
func RemoveOpen(fsys FS, f File, path string) error {
	if fsys.RenamesOpenFiles() {
		return errors.Join(fsys.Remove(path), f.Close())
	}
	return errors.Join(f.Close(), fsys.Remove(path))
}

// RemoveIfNamed is RemoveOpen for a file that has been open for long. If its name is known
// to have gone to another since, it only closes it.
func RemoveIfNamed(fsys FS, f File, path string) error {
	if ours, err := f.HasName(path); !ours && err == nil {
		return f.Close()
	}
	return RemoveOpen(fsys, f, path)
}

// Begins reports whether a file begins with a magic. If not, torn says whether a crash
// could have left its first page so, had that been a short header with this magic: each
// byte is then as written, or 0.
func Begins(f File, magic string) (whole, torn bool, _ error) {
	const longestHeader, pageBytes = 256, 4096
	page, err := ReadUpTo(f, make([]byte, pageBytes), 0)
	if err != nil {
		return false, false, err
	}
	whole, torn = len(page) >= len(magic), true
	for i, b := range page[:min(len(page), len(magic))] {
		whole, torn = whole && b == magic[i], torn && (b == magic[i] || b == 0)
	}
	return whole, torn && !slices.ContainsFunc(page[min(len(page), longestHeader):], func(b byte) bool { return b != 0 }), nil
}

package roster

import (
	"io"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A Writer writes one roster after another. Its zero value is ready for Start.
type Writer struct {
	shelf   Shelf
	file    io.WriterAt
	ref     Ref    // with the hashes so far
	planned uint64 // the count that the header has
	buf     []byte // what is not written yet
	written int64
}

// Start begins a roster in an empty file. If r.Count turns out wrong, that costs one more write.
func (w *Writer) Start(s Shelf, file io.WriterAt, r Ref) {
	*w = Writer{shelf: s, file: file, ref: Ref{ID: r.ID}, planned: r.Count, buf: append(w.buf[:0], s.header(r)...)}
}

func (s Shelf) header(r Ref) []byte {
	return frame.Encode(headerBytes, magic, version, r.ID[0], r.ID[1], s.Seed, r.Count)
}

// Append adds hashes, each of which must be higher than the one before.
func (w *Writer) Append(hashes []uint64) error {
	const bufferBytes = 256 << 10
	for len(hashes) > 0 {
		n := min(len(hashes), blockHashes-int(w.ref.Count%blockHashes))
		w.buf = slices.Grow(w.buf, blockBytes)
		out := w.buf[len(w.buf):][:8*n]
		for i, hash := range hashes[:n] {
			le.PutUint64(out[8*i:], hash)
		}
		w.buf, hashes = w.buf[:len(w.buf)+8*n], hashes[n:]
		w.ref.Count += uint64(n)
		if w.ref.Count%blockHashes != 0 {
			break
		}
		w.endBlock(blockHashes)
		if len(w.buf) >= bufferBytes {
			if err := w.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

// Finish writes what is left, and returns the roster. It does not sync.
func (w *Writer) Finish() (Ref, error) {
	if n := int(w.ref.Count % blockHashes); n > 0 {
		w.endBlock(n)
	}
	err := w.flush()
	if err == nil && w.ref.Count != w.planned {
		_, err = w.file.WriteAt(w.shelf.header(w.ref), 0)
	}
	return w.ref, err
}

func (w *Writer) endBlock(hashes int) {
	w.buf = le.AppendUint32(w.buf, w.shelf.blockSum(w.ref.ID, (w.ref.Count-1)/blockHashes, w.buf[len(w.buf)-8*hashes:]))
}

func (w *Writer) flush() error {
	_, err := w.file.WriteAt(w.buf, w.written)
	w.written, w.buf = w.written+int64(len(w.buf)), w.buf[:0]
	return err
}

// Create writes the file of a new roster, to which fill appends the hashes. It does not sync.
// If it fails, it leaves no file.
func (w *Writer) Create(s Shelf, r Ref, fill func() error) error {
	err := s.withFile(r.ID, vfs.Create, func(f vfs.File) error {
		w.Start(s, f, r)
		err := fill()
		if err == nil {
			_, err = w.Finish()
		}
		return err
	})
	if err != nil {
		_ = s.FS.Remove(s.Path(r.ID)) // or else the next survey does
	}
	return err
}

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
	ref     Ref
	buf     []byte // what is not written yet
	written int64
}

// Start begins a roster of so many hashes in an empty file.
func (w *Writer) Start(s Shelf, file io.WriterAt, r Ref) {
	header := frame.Encode(headerBytes, magic, version, r.ID[0], r.ID[1], s.Seed, r.Count)
	*w = Writer{shelf: s, file: file, ref: Ref{ID: r.ID}, buf: append(w.buf[:0], header...)}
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
		if w.ref.Count += uint64(n); w.ref.Count%blockHashes != 0 {
			break
		}
		if w.endBlock(blockHashes); len(w.buf) >= bufferBytes {
			if err := w.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

// Finish writes what is left. It does not sync.
func (w *Writer) Finish() error {
	if n := int(w.ref.Count % blockHashes); n > 0 {
		w.endBlock(n)
	}
	return w.flush()
}

func (w *Writer) endBlock(hashes int) {
	w.buf = le.AppendUint32(w.buf, w.shelf.blockSum(w.ref.ID, (w.ref.Count-1)/blockHashes, w.buf[len(w.buf)-8*hashes:]))
}

func (w *Writer) flush() error {
	_, err := w.file.WriteAt(w.buf, w.written)
	w.written, w.buf = w.written+int64(len(w.buf)), w.buf[:0]
	return err
}

// Create writes the file of a new roster whole, and does not sync it.
func (w *Writer) Create(s Shelf, id ID, hashes []uint64) error {
	return s.withFile(id, vfs.Create, func(f vfs.File) error {
		w.Start(s, f, Ref{id, uint64(len(hashes))})
		if err := w.Append(hashes); err != nil {
			return err
		}
		return w.Finish()
	})
}

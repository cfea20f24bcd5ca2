package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/graveyard-filter/graveyard/internal/cli/keylist"
)

// A list is one of the key lists of a command line.
type list struct {
	path    string // "-" for standard input
	regular bool   // it can be opened and read again
	vetted  io.ReadCloser
}

func (l *list) name() string {
	if l.path == "-" {
		return "standard input"
	}
	return l.path
}

func (l *list) open(ctx context.Context) io.ReadCloser {
	if src := l.vetted; src != nil {
		l.vetted = nil
		return src
	}
	return openInterruptibly(ctx, l.path)
}

// Vet refuses any list whose packing Each would, so that no key takes effect in that case. It
// takes a packed list apart to its end. A bad line shows only when Each comes to it.
//
// A pipe can be read only once. So it is kept in a file in dir, unless it is the last pipe
// and plain text, whose keys should take effect as they come.
func (k *Keys) Vet(ctx context.Context, dir string) error {
	lastPipe := -1
	for i, l := range k.lists {
		if !l.regular {
			lastPipe = i
		}
	}
	for i, l := range k.lists {
		src := l.open(ctx)
		if !l.regular {
			if err := l.vetPipe(src, k.Options, dir, i == lastPipe); err != nil {
				return errors.Join(err, src.Close())
			}
			continue
		}
		_, err := keylist.Vet(l.name(), src, k.Options)
		if err := errors.Join(err, src.Close()); err != nil {
			return err
		}
	}
	return nil
}

func (l *list) vetPipe(src io.ReadCloser, o keylist.Options, dir string, mayFlow bool) error {
	kept := &spool{dir: dir}
	l.vetted = kept
	packed, err := keylist.Vet(l.name(), io.TeeReader(src, kept), o)
	if err != nil {
		return err
	}
	kept.rest = src
	if packed || !mayFlow {
		_, err = io.Copy(kept, src)
	}
	return err
}

// Close lets go of what Vet has kept and Each has not read.
func (k *Keys) Close() {
	for _, l := range k.lists {
		if l.vetted != nil {
			_ = l.vetted.Close() // nothing depends on it
		}
	}
}

// A spool gives back what was written to it, and then the rest of its pipe.
type spool struct {
	dir   string
	start bytes.Buffer
	file  *os.File // for what follows start
	read  int64    // of file
	named bool     // file is yet to be removed
	rest  io.ReadCloser
}

func (s *spool) Write(data []byte) (n int, err error) {
	const inMemory = 1 << 20
	if s.start.Len() < inMemory {
		return s.start.Write(data)
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.dir, "graveyard-keys-"); err != nil {
			return 0, fmt.Errorf("cannot keep a piped list until it is known to be whole: %w", err)
		}
		s.named = os.Remove(s.file.Name()) != nil // as on Windows
	}
	return s.file.Write(data)
}

func (s *spool) Read(buf []byte) (int, error) {
	if s.start.Len() > 0 {
		return s.start.Read(buf)
	}
	if s.file != nil {
		n, err := s.file.ReadAt(buf, s.read)
		s.read += int64(n)
		if n > 0 {
			return n, nil
		} else if !errors.Is(err, io.EOF) {
			return 0, err
		}
	}
	return s.rest.Read(buf)
}

func (s *spool) Close() (err error) {
	if s.rest != nil {
		err = s.rest.Close()
	}
	if s.file != nil {
		err = errors.Join(err, s.file.Close())
	}
	if s.named {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}

// openInterruptibly reads a file through a goroutine, because nothing can cancel a
// read that waits for a terminal or a pipe.
func openInterruptibly(ctx context.Context, name string) io.ReadCloser {
	r, w := io.Pipe()
	go func() {
		defer context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })()
		w.CloseWithError(copyFile(w, name))
	}()
	return r
}

func copyFile(w io.Writer, name string) (err error) {
	f := os.Stdin
	if name != "-" {
		if f, err = os.Open(name); err != nil {
			return err
		}
		defer func() { _ = f.Close() }() // it was only read
	}
	_, err = io.CopyBuffer(w, struct{ io.Reader }{f}, make([]byte, 256<<10))
	return err
}

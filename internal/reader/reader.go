// Package reader opens a filter file for reading. It replays a pending log in memory, and writes nothing.
// From then on nothing changes, so a Reader has no lock and no goroutine.
package reader

import (
	"errors"
	"io/fs"
	"math"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/replay"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// A Reader is a filter file that is open for reading.
type Reader struct {
	Replayed     uint64 // operations in the log that came after the last checkpoint
	PrivateBytes int64  // the memory that those take
	LogFault     error  // after Salvage: why the log could not be used

	view   *segments.View
	file   *filterfile.File
	header format.Header
}

// Open opens a filter file, which it shares with other readers.
func Open(fsys vfs.FS, path string) (*Reader, error) {
	f, err := filterfile.Open(fsys, path, vfs.Read)
	if err != nil {
		return nil, err
	}
	return Load(f)
}

// Load is Open for a file that is open already. The reader takes the file over, even if Load fails.
func Load(f *filterfile.File) (*Reader, error) { return load(f, false) }

// Salvage is Load for a file that may be too short, or whose log may be damaged, in order to see what is left.
// Its answers cannot be trusted.
func Salvage(f *filterfile.File) (*Reader, error) { return load(f, true) }

func load(f *filterfile.File, salvage bool) (*Reader, error) {
	r := &Reader{file: f, header: f.Header}
	r.header.LogID, r.header.LogOffset = 0, 0
	if err := r.mapSegments(salvage); err != nil {
		return nil, errors.Join(f.Fail("open", err), r.Close())
	}
	return r, nil
}

func (r *Reader) mapSegments(salvage bool) (err error) {
	f := r.file
	if err := f.CheckSize(); err != nil && !salvage {
		return err
	}
	if f.Header.LogID == 0 {
		r.view, err = segments.OpenView(f, f.Header.Seq)
		return err
	}
	var log replay.Log
	logFile, err := f.FS.Open(wal.Path(f.Path), vfs.Read)
	if err == nil {
		defer func() { _ = logFile.Close() }() // it was only read
		log, err = replay.Read(f, logFile)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = replay.Missing(f)
	}
	switch {
	case err == nil:
		return r.replay(log)
	case salvage && errors.Is(err, format.ErrCorrupt):
		r.LogFault = err
		r.view, err = segments.OpenView(f, math.MaxUint64)
		return err
	}
	return replay.Explain(f, err)
}

func (r *Reader) replay(log replay.Log) error {
	e, err := segments.OpenEditor(r.file, segments.Config{ReadOnly: true, NewestSeq: log.LastSeq, Replays: log.Operations()})
	if err != nil {
		return err
	}
	r.view = e.View()
	if err := log.Images.Each(e.Restore); err != nil {
		return err
	}
	at, err := log.Apply(e, nil)
	r.header.Seq, r.header.Count, r.Replayed, r.PrivateBytes = at.Seq, at.Count, log.Operations(), e.Memory().Bytes()
	return err
}

// View returns the file's contents.
func (r *Reader) View() *segments.View { return r.view }

// Header returns the header as it would be if the log were applied to the file.
func (r *Reader) Header() format.Header { return r.header }

// File returns the reader's file.
func (r *Reader) File() *filterfile.File { return r.file }

// Close turns lookups away, and closes the file. It can be called again, but not by two goroutines at once.
func (r *Reader) Close() (err error) {
	if r.view != nil {
		err = r.view.Close()
	}
	return errors.Join(err, r.file.Close())
}

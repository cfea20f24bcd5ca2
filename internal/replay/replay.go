// Package replay applies the pending log of a filter file to its segments. Readers and writers both do so as they
// open a file that was not closed.
package replay

import (
	"errors"
	"fmt"
	"math"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// A Position says how far a filter has got.
type Position struct {
	Seq   uint64 // the number of operations so far
	Count uint64 // the fingerprints that are stored after those
}

// Advance counts one more operation.
func (p *Position) Advance(op format.Op) {
	p.Seq++
	switch op {
	case format.OpAdd:
		p.Count++
	case format.OpDelete:
		p.Count -= min(p.Count, 1)
	}
}

// A Log is a pending log that has been verified.
type Log struct {
	*wal.Reader
	Images *wal.Images
	of     *filterfile.File
}

// Read verifies that a file is the log that f needs.
func Read(f *filterfile.File, logFile vfs.File) (log Log, err error) {
	log.of = f
	if log.Reader, err = wal.NewReader(logFile, f.Header); err == nil {
		log.Images, err = wal.ReadImages(logFile, f.Header)
	}
	return log, err
}

// Missing returns the error for a file whose log is not there.
func Missing(f *filterfile.File) error {
	if f.Links() > 1 {
		return frame.Corrupt("it is missing, unless it lies beside another name of the file, by which that should be opened")
	}
	return frame.Corrupt("it is missing")
}

// Explain words an error that was met in the log that f needs.
func Explain(f *filterfile.File, err error) error {
	if !errors.Is(err, format.ErrCorrupt) {
		return err
	}
	return fmt.Errorf("the file was not closed, and its log %s is %w; keys may be lost, so run gffsck", wal.Path(f.Path), err)
}

// Operations returns how many the log has after those of the file's header.
func (l Log) Operations() uint64 { return l.LastSeq - l.of.Header.Seq }

// Apply applies each operation that is newer than its segment, and returns the position after the last. It calls
// makeRoom after each few, unless that is nil.
func (l Log) Apply(e *segments.Editor, makeRoom func() error) (Position, error) {
	defer e.View().ScanFor(int(min(l.Operations(), math.MaxInt32)))()
	at := Position{l.of.Header.Seq, l.of.Header.Count}
	var buf []uint64
	err := l.Batches(func(_ uint64, records []format.Record) error {
		buf = buf[:0]
		for _, record := range records {
			buf = append(buf, uint64(record))
		}
		for rest := buf; len(rest) > 0; {
			done, err := e.Redo(rest, at.Seq)
			for _, record := range rest[:done] {
				at.Advance(format.Record(record).Op())
			}
			if err == nil && makeRoom != nil {
				err = makeRoom()
			}
			if err != nil {
				return err
			}
			rest = rest[done:]
		}
		return nil
	})
	if err == nil && at.Seq != l.LastSeq {
		err = frame.Corrupt("it changed while it was being read")
	}
	return at, Explain(l.of, err)
}

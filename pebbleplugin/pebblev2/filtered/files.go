package filtered

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// lockName is the file that Pebble creates once in a store's folder, and truncates at every Open.
const lockName = "LOCK"

// files reads sstables for the filter, without the store.
type files struct {
	dir  string
	opts *pebble.Options
}

func (s files) Path(t storefilter.Table) string {
	return s.opts.FS.PathJoin(s.dir, fmt.Sprintf("%06d.sst", t.FileNumber))
}

func (s files) Stat(path string) (fs.FileInfo, error) { return s.opts.FS.Stat(path) }

// Open goes around Pebble's caches, which a scan would only wash out.
func (s files) Open(path string) (storefilter.TableFile, error) {
	file, err := s.opts.FS.Open(path)
	if err != nil {
		return nil, err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	reader, err := newReader(readable, s.opts.MakeReaderOptions())
	if err != nil {
		return nil, err
	}
	return tableFile{file, reader}, nil
}

type tableFile struct {
	vfs.File
	reader *sstable.Reader // which owns the file
}

func (f tableFile) Close() error  { return f.reader.Close() }
func (f tableFile) Verify() error { return f.reader.ValidateBlockChecksums() }

package filtered

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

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
	reader, err := sstable.NewReader(context.Background(), readable, s.opts.MakeReaderOptions())
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return tableFile{file, reader}, nil
}

type tableFile struct {
	vfs.File
	reader *sstable.Reader // which owns the file
}

func (f tableFile) Close() error  { return f.reader.Close() }
func (f tableFile) Verify() error { return f.reader.ValidateBlockChecksums() }

func (f tableFile) Values() (uint64, error) {
	p, err := f.reader.ReadPropertiesBlock(context.Background(), nil)
	return p.NumEntries - min(p.NumDeletions, p.NumEntries), err
}

// Property drops the first byte, in which Pebble numbers its collectors.
func (f tableFile) Property() []byte {
	property := f.reader.UserProperties[storefilter.PropertyName]
	return []byte(property[min(len(property), 1):])
}

func (f tableFile) Keys(t storefilter.Table, fn func(key []byte) error) error {
	it, err := f.reader.NewIter(sstable.NoTransforms, nil, nil, sstable.DebugHandlesBlobContext) // which fetches no value
	if err != nil {
		return err
	}
	entry := it.First()
	if t.Virtual {
		entry = it.SeekGE(t.Lower.Key, 0)
	}
	for ; entry != nil && err == nil && !t.EndsBefore(entry.K.UserKey, f.reader.Comparer.Compare); entry = it.Next() {
		if givesValue(entry.Kind()) {
			err = fn(entry.K.UserKey)
		}
	}
	return errors.Join(err, it.Error(), it.Close())
}

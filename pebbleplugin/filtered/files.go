package filtered

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/sstable"
	"github.com/cockroachdb/pebble/vfs"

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
	reader, err := sstable.NewReader(readable, s.opts.MakeReaderOptions())
	if err != nil {
		return nil, err // it has closed the file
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
	p := &f.reader.Properties
	return p.NumEntries - min(p.NumDeletions, p.NumEntries), nil
}

func (f tableFile) Property() []byte { return ourProperty(f.reader.Properties.UserProperties) }

// ourProperty drops the first byte; see collector.Finish.
func ourProperty(all map[string]string) []byte {
	property := all[storefilter.PropertyName]
	return []byte(property[min(len(property), 1):])
}

func (f tableFile) Keys(t storefilter.Table, fn func(key []byte) error) error {
	it, err := f.reader.NewIter(nil, nil)
	if err != nil {
		return err
	}
	key, _ := it.First()
	if t.Virtual {
		key, _ = it.SeekGE(t.Lower.Key, 0)
	}
	for ; key != nil && err == nil && !t.EndsBefore(key.UserKey, f.reader.Compare); key, _ = it.Next() {
		if givesValue(key.Kind()) {
			err = fn(key.UserKey)
		}
	}
	return errors.Join(err, it.Error(), it.Close())
}

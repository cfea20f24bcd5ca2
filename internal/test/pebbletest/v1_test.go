package pebbletest

import (
	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
	"github.com/cockroachdb/pebble/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/sstable"

	"github.com/graveyard-filter/graveyard/pebbleplugin"
)

type v1 struct{}

func (v1) options(s setup) *pebble.Options {
	o := &pebble.Options{Logger: quiet{}, FormatMajorVersion: pebble.FormatNewest}
	ours := pebbleplugin.FilterPolicy(s.bits)
	switch s.how {
	case noFilter:
	case backToBloom:
		o.Filters = map[string]pebble.FilterPolicy{ours.Name(): ours}
		fallthrough
	case bloomOnly:
		o.Levels = []pebble.LevelOptions{{FilterPolicy: bloom.FilterPolicy(s.bits)}}
	case policyOnly:
		o.Levels = []pebble.LevelOptions{{FilterPolicy: ours}}
	case configured:
		pebbleplugin.Configure(o, s.bits)
	}
	return o.EnsureDefaults()
}

func (d v1) open(dir string, s setup) (db, error) {
	o, comparer := d.options(s), *pebble.DefaultComparer
	comparer.Name, comparer.Split = "versioned", split
	o.Comparer = &comparer
	store, err := pebble.Open(dir, o)
	return v1DB{v1Reader{store}, store, o}, err
}

func (d v1) reparse(s setup) (before, after []string, err error) {
	names := func(o *pebble.Options) (names []string) {
		for level := range 7 {
			if p := o.Level(level).FilterPolicy; p != nil {
				names = append(names, p.Name())
			}
		}
		return names
	}
	o, parsed := d.options(s), &pebble.Options{}
	err = parsed.Parse(o.String(), &pebble.ParseHooks{NewFilterPolicy: pebbleplugin.ParseHook(s.bits)})
	return names(o), names(parsed.EnsureDefaults()), err
}

func (v1) newWriter(bits int) writer {
	return pebbleplugin.FilterPolicy(bits).NewWriter(pebble.TableFilter)
}

var v1Policy = pebbleplugin.FilterPolicy(10)

func (v1) mayContain(block, key []byte) bool {
	return v1Policy.MayContain(pebble.TableFilter, block, key)
}

type v1Reader struct{ pebble.Reader }

func (r v1Reader) get(key []byte) ([]byte, bool, error) { return get(r, key, pebble.ErrNotFound) }

func (r v1Reader) versions(prefix []byte) ([]string, error) {
	it, err := r.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	return versions(it, prefix)
}

type v1DB struct {
	reader
	db   *pebble.DB
	opts *pebble.Options
}

func (d v1DB) set(key, value []byte) error       { return d.db.Set(key, value, pebble.NoSync) }
func (d v1DB) delete(key []byte) error           { return d.db.Delete(key, pebble.NoSync) }
func (d v1DB) deleteRange(from, to []byte) error { return d.db.DeleteRange(from, to, pebble.NoSync) }
func (d v1DB) Flush() error                      { return d.db.Flush() }
func (d v1DB) compact() error                    { return d.db.Compact([]byte("a"), []byte("z"), false) }
func (d v1DB) snapshot() reader                  { return v1Reader{d.db.NewSnapshot()} }
func (d v1DB) filterHits() int64                 { return d.db.Metrics().Filter.Hits }

func (d v1DB) ingest(path string, keys [][]byte, value []byte) error {
	f, err := d.opts.FS.Create(path)
	if err != nil {
		return err
	}
	o := d.opts.MakeWriterOptions(0, d.db.FormatMajorVersion().MaxTableFormat())
	if err := writeTable(sstable.NewWriter(objstorageprovider.NewFileWritable(f), o), keys, value); err != nil {
		return err
	}
	return d.db.Ingest([]string{path})
}

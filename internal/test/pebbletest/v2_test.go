package pebbletest

import (
	"context"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2"
)

type v2 struct{}

func (v2) options(s setup, comparer *pebble.Comparer) *pebble.Options {
	o := &pebble.Options{Logger: quiet{}, FormatMajorVersion: pebble.FormatNewest, Comparer: comparer}
	ours := pebblev2.FilterPolicy(s.bits)
	switch s.how {
	case noFilter:
	case backToBloom:
		o.Filters = map[string]pebble.FilterPolicy{ours.Name(): ours}
		fallthrough
	case bloomOnly:
		o.Levels[0].FilterPolicy = bloom.FilterPolicy(s.bits)
	case policyOnly:
		o.Levels[0].FilterPolicy = ours
	case configured:
		pebblev2.Configure(o, s.bits)
	}
	o.EnsureDefaults()
	return o
}

func (d v2) open(dir string, s setup) (db, error) {
	comparer := *pebble.DefaultComparer
	comparer.Name, comparer.Split = "versioned", split
	o := d.options(s, &comparer)
	store, err := pebble.Open(dir, o)
	return v2DB{v2Reader{store}, store, o}, err
}

func (d v2) reparse(s setup) (before, after []string, err error) {
	o, parsed := d.options(s, nil), &pebble.Options{}
	err = parsed.Parse(o.String(), &pebble.ParseHooks{NewFilterPolicy: pebblev2.ParseHook(s.bits)})
	parsed.EnsureDefaults()
	for i := range o.Levels {
		if p := o.Levels[i].FilterPolicy; p != pebble.NoFilterPolicy {
			before = append(before, p.Name())
		}
		if p := parsed.Levels[i].FilterPolicy; p != pebble.NoFilterPolicy {
			after = append(after, p.Name())
		}
	}
	return before, after, err
}

func (v2) newWriter(bits int) writer {
	return pebblev2.FilterPolicy(bits).NewWriter(pebble.TableFilter)
}

var v2Policy = pebblev2.FilterPolicy(10)

func (v2) mayContain(block, key []byte) bool {
	return v2Policy.MayContain(pebble.TableFilter, block, key)
}

type v2Reader struct{ pebble.Reader }

func (r v2Reader) get(key []byte) ([]byte, bool, error) { return get(r, key, pebble.ErrNotFound) }

func (r v2Reader) versions(prefix []byte) ([]string, error) {
	it, err := r.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	return versions(it, prefix)
}

type v2DB struct {
	reader
	db   *pebble.DB
	opts *pebble.Options
}

func (d v2DB) set(key, value []byte) error       { return d.db.Set(key, value, pebble.NoSync) }
func (d v2DB) delete(key []byte) error           { return d.db.Delete(key, pebble.NoSync) }
func (d v2DB) deleteRange(from, to []byte) error { return d.db.DeleteRange(from, to, pebble.NoSync) }
func (d v2DB) Flush() error                      { return d.db.Flush() }
func (d v2DB) snapshot() reader                  { return v2Reader{d.db.NewSnapshot()} }
func (d v2DB) filterHits() int64                 { return d.db.Metrics().Filter.Hits }

func (d v2DB) compact() error {
	return d.db.Compact(context.Background(), []byte("a"), []byte("z"), false)
}

func (d v2DB) ingest(path string, keys [][]byte, value []byte) error {
	f, err := d.opts.FS.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	o := d.opts.MakeWriterOptions(0, d.db.TableFormat())
	if err := writeTable(sstable.NewWriter(objstorageprovider.NewFileWritable(f), o), keys, value); err != nil {
		return err
	}
	return d.db.Ingest(context.Background(), []string{path})
}

package pebbletest

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMain(m *testing.M) {
	// Many of these tests mostly wait, for the disk or for a round.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	testkit.Main(m)
}

// A driver hides the types of one version of Pebble.
type driver interface {
	open(dir string, s setup) (db, error)
	openWhole(dir string, s wholeSetup) (*wholeDB, error)
	// reparse prints the options of a setup, parses them with the hook, and returns
	// the names of the policies before and after.
	reparse(s setup) (before, after []string, err error)
	newWriter(bitsPerKey int) writer
	mayContain(block, key []byte) bool
}

func eachVersion(t *testing.T, test func(*testing.T, driver)) {
	t.Parallel()
	t.Run("v1", func(t *testing.T) { t.Parallel(); test(t, v1{}) })
	t.Run("v2", func(t *testing.T) { t.Parallel(); test(t, v2{}) })
}

// A setup is a way to choose a store's filter.
type setup struct {
	how  how
	bits int
}

type how int

const (
	noFilter how = iota
	bloomOnly
	policyOnly
	configured
	backToBloom // Bloom for new sstables, and this policy for old ones
)

type writer interface {
	AddKey(key []byte)
	Finish(dst []byte) []byte
}

type db interface {
	reader
	set(key, value []byte) error
	delete(key []byte) error
	deleteRange(from, to []byte) error
	Flush() error
	compact() error
	ingest(path string, keys [][]byte, value []byte) error
	snapshot() reader
	filterHits() int64 // block reads that a filter has saved
}

type reader interface {
	get(key []byte) (value []byte, found bool, err error)
	// versions returns the keys that have a prefix. It uses the filters of L6 too.
	versions(prefix []byte) ([]string, error)
	io.Closer
}

// unwritten is in no key, so it can show that split was given other bytes.
const unwritten = "\xfe?\xfe!"

// split cuts "name@version" before the @.
func split(key []byte) int {
	if bytes.Contains(key, []byte(unwritten)) {
		panic("split was given something that is no key")
	}
	if i := bytes.IndexByte(key, '@'); i >= 0 {
		return i
	}
	return len(key)
}

// What follows is written once for both versions, as their methods are alike.

type getter interface {
	Get(key []byte) ([]byte, io.Closer, error)
}

func get(r getter, key []byte, notFound error) ([]byte, bool, error) {
	value, closer, err := r.Get(key)
	if err == notFound { //nolint:errorlint // Pebble does not wrap it
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	return bytes.Clone(value), true, closer.Close()
}

type iterator interface {
	SeekPrefixGE(key []byte) bool
	Next() bool
	Key() []byte
	io.Closer
}

func versions(it iterator, prefix []byte) (keys []string, _ error) {
	for ok := it.SeekPrefixGE(prefix); ok; ok = it.Next() {
		keys = append(keys, string(it.Key()))
	}
	return keys, it.Close()
}

type tableWriter interface {
	Set(key, value []byte) error
	io.Closer
}

func writeTable(w tableWriter, keys [][]byte, value []byte) error {
	for _, key := range keys {
		if err := w.Set(key, value); err != nil {
			return err
		}
	}
	return w.Close()
}

type quiet struct{}

func (quiet) Infof(string, ...any)              {}
func (quiet) Errorf(string, ...any)             {}
func (quiet) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

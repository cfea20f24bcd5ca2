package mmapfilter_test

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var (
	check    = testkit.Check
	readOnly = &mmapfilter.Options{ReadOnly: true}
)

func tempPath(t testing.TB) string { return filepath.Join(testkit.TempDir(t), "f.gf") }

// closing closes a filter at the end of the test, unless the test has.
func closing(t testing.TB, f *mmapfilter.Filter, err error) *mmapfilter.Filter {
	t.Helper()
	check(t, err)
	t.Cleanup(func() {
		if err := f.Close(); !errors.Is(err, mmapfilter.ErrClosed) {
			check(t, err)
		}
	})
	return f
}

// buffering has the helpers give a writer too little memory for any file. See TestAgainWithBuffers.
var buffering bool

func inThisMode(o *mmapfilter.Options) *mmapfilter.Options {
	if !buffering {
		return o
	}
	little := *cmp.Or(o, &mmapfilter.Options{})
	little.MaxDirtyBytes = 1
	return &little
}

func tryOpen(path string, o *mmapfilter.Options) (*mmapfilter.Filter, error) {
	return mmapfilter.Open(path, inThisMode(o))
}

func create(t testing.TB, path string, c mmapfilter.Config, o *mmapfilter.Options) *mmapfilter.Filter {
	t.Helper()
	f, err := mmapfilter.Create(path, c, inThisMode(o))
	return closing(t, f, err)
}

func open(t testing.TB, path string, o *mmapfilter.Options) *mmapfilter.Filter {
	t.Helper()
	f, err := tryOpen(path, o)
	return closing(t, f, err)
}

// build makes a file of the first n keys of a kind.
func build(t rapid.TB, path string, c mmapfilter.Config, kind testkit.KeyKind, n int) {
	t.Helper()
	b, err := mmapfilter.NewBuilder(path, c)
	check(t, err)
	var key []byte
	for i := range n {
		key = kind(key[:0], i)
		check(t, b.Add(key))
	}
	check(t, b.Finish())
}

var random = testkit.KeyKinds["random"]

func addAll(t rapid.TB, f *mmapfilter.Filter, keys [][]byte) {
	t.Helper()
	_, err := f.AddBatch(keys)
	check(t, err)
}

func mustHold(t rapid.TB, f *mmapfilter.Filter, keys [][]byte) {
	t.Helper()
	out := make([]bool, len(keys))
	f.MayContainBatch(keys, out)
	for i, key := range keys {
		if !out[i] || !f.MayContain(key) {
			t.Fatalf("false negative for key %d", i)
		}
	}
}

// wantErr expects an error of a kind, if kind is not nil, that has some words.
func wantErr(t testing.TB, err, kind error, words ...string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(err.Error(), w) }) {
		t.Errorf("got %v, want %v with %q", err, kind, words)
	}
}

func wantFiles(t testing.TB, path string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(path))
	check(t, err)
	var names []string
	for _, e := range entries {
		names = append(names, e.Name())
	}
	if !slices.Equal(names, want) {
		t.Errorf("the files are %q, want %q", names, want)
	}
}

func read(t rapid.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

func write(t rapid.TB, path string, data []byte) {
	t.Helper()
	check(t, os.WriteFile(path, data, 0o666))
}

// crashCopy returns the path of what a crash of an open filter would leave now.
func crashCopy(t testing.TB, f *mmapfilter.Filter, path string) string {
	check(t, f.Sync())
	crashed := tempPath(t)
	write(t, crashed, read(t, path))
	write(t, crashed+".wal", read(t, path+".wal"))
	return crashed
}

// headerFor returns the header that a config leads to.
func headerFor(t rapid.TB, c mmapfilter.Config) format.Header {
	h, err := layout.NewHeader(layout.Config(c))
	check(t, err)
	return h
}

func fingerprint(h format.Header, key []byte) uint64 {
	return layout.SpaceOf(h).Scale(layout.Hash(key, h.Seed))
}

// Package testkit holds what the tests of several packages share.
package testkit

import (
	"encoding/binary"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"runtime/debug"
	"testing"

	"pgregory.net/rapid"
)

// Soak is the -soak flag. It turns on the long versions of tests.
var Soak = flag.Bool("soak", false, "run the long soak tests")

// Main runs a package's tests. Property tests get a fixed seed, unless the
// command line gives one or asks for a soak.
func Main(m *testing.M) {
	flag.Parse()
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	setDefault := func(name, value string) {
		if !given[name] {
			if err := flag.Set(name, value); err != nil {
				panic(err)
			}
		}
	}
	setDefault("rapid.nofailfile", "true")
	if *Soak {
		setDefault("rapid.checks", "2000")
	} else {
		setDefault("rapid.seed", "20250228")
	}
	os.Exit(m.Run())
}

// Scale returns how much work a test should do: short under -short, soak under
// -soak, and normal otherwise.
func Scale(short, normal, soak int) int {
	switch {
	case *Soak:
		return soak
	case testing.Short():
		return short
	}
	return normal
}

// PutKey writes the i-th test key, which is 16 random-looking bytes, into buf.
// Different numbers give different keys.
func PutKey(buf *[16]byte, i int) []byte {
	x := uint64(i) * 0x9e3779b97f4a7c15
	x ^= x >> 29
	binary.LittleEndian.PutUint64(buf[:], x)
	binary.LittleEndian.PutUint64(buf[8:], x*0xbf58476d1ce4e5b9)
	return buf[:]
}

// Key returns the i-th test key.
func Key(i int) []byte { return PutKey(new([16]byte), i) }

// Keys returns the test keys from lo to just below hi, adjacent in memory.
func Keys(lo, hi int) [][]byte {
	bufs, keys := make([][16]byte, hi-lo), make([][]byte, hi-lo)
	for i := range keys {
		keys[i] = PutKey(&bufs[i], lo+i)
	}
	return keys
}

// Check fails the test if err is not nil.
func Check(t rapid.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// CollectRarely is for a package whose tests copy whole files and keep next to nothing, and would
// spend a third of their time on garbage.
func CollectRarely() {
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(192 << 20)
}

// TempDir is t.TempDir, whose way to clean up fails under Wine. This one removes plain files.
func TempDir(t testing.TB) string {
	if os.Getenv("GRAVEYARD_WINE") == "" {
		return t.TempDir()
	}
	dir, err := os.MkdirTemp("", "graveyard") //nolint:usetesting // see above
	Check(t, err)
	t.Cleanup(func() {
		entries, err := os.ReadDir(dir)
		for _, e := range entries {
			err = errors.Join(err, os.Remove(filepath.Join(dir, e.Name())))
		}
		Check(t, errors.Join(err, os.Remove(dir)))
	})
	return dir
}

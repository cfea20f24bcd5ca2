package moduletest

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

var programs = flag.Bool("programs", false, "also build and run outside programs, for each of which Pebble may be compiled again")

// mayBeRaised are the modules under Pebble whose version cannot matter to a store.
var mayBeRaised = []string{
	"github.com/cespare/xxhash/v2", // the function is fixed
	"golang.org/x/sys",
	"golang.org/x/text",               // for error reports
	"github.com/rogpeppe/go-internal", // likewise
}

// newProgram makes a module outside this one, and returns its folder.
func newProgram(t *testing.T, source, requirements string) string {
	dir := t.TempDir()
	main, err := os.ReadFile(filepath.Join("testdata", source))
	testkit.Check(t, err)
	sums, err := os.ReadFile(filepath.Join(root, "go.sum"))
	testkit.Check(t, err)
	more, _ := os.ReadFile("../pebbletest/go.sum") // it only saves asking for them
	for name, data := range map[string][]byte{
		"main.go": main,
		"go.sum":  append(sums, more...),
		"go.mod":  []byte("module example.com/program\ngo 1.26.0\n" + requirements),
	} {
		testkit.Check(t, os.WriteFile(filepath.Join(dir, name), data, 0o666))
	}
	return dir
}

// linked returns the version of each module that a package links.
func linked(t *testing.T, dir, pkg string) map[string]string {
	versions := map[string]string{}
	for line := range strings.Lines(goCommand(t, dir, "list", "-mod=mod", "-deps", "-f", "{{with .Module}}{{.Path}} {{.Version}}{{end}}", pkg)) {
		if fields := strings.Fields(line); len(fields) == 2 {
			versions[fields[0]] = fields[1]
		}
	}
	return versions
}

func TestImportingUsLeavesPebbleAsItWas(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	dependOnAllFiles(t)
	here, err := filepath.Abs(root)
	testkit.Check(t, err)
	for _, c := range []struct{ source, pebble, version string }{
		{"v1.go", "github.com/cockroachdb/pebble", "v1.1.5"},
		{"v2.go", "github.com/cockroachdb/pebble/v2", "v2.1.7"},
	} {
		t.Run(c.version, func(t *testing.T) {
			requirements := fmt.Sprintf("require %s %s\n", c.pebble, c.version)
			without := linked(t, newProgram(t, c.source, requirements), c.pebble)
			dir := newProgram(t, c.source, requirements+fmt.Sprintf("require %s v0.0.0\nreplace %[1]s => %q\n", library, here))
			for module, version := range linked(t, dir, c.pebble) {
				if version != without[module] && !slices.Contains(mayBeRaised, module) {
					t.Errorf("%s goes from %s to %s", module, without[module], version)
				}
			}
			if !*programs {
				return
			}
			if without["github.com/DataDog/zstd"] == "" {
				t.Log("there is no cgo here, so Pebble uses its zstd in Go")
			}
			if out := goCommand(t, dir, "run", "-mod=mod", ".", t.TempDir()); !strings.HasSuffix(out, "read 1000 values\n") {
				t.Error(out)
			}
		})
	}
}

func TestPebbleWithANewWayToWrite(t *testing.T) {
	if !*programs {
		t.Skip("it needs -programs")
	}
	dependOnAllFiles(t)
	here, err := filepath.Abs(root)
	testkit.Check(t, err)
	source, err := os.ReadFile("testdata/newmethod.go")
	testkit.Check(t, err)
	for _, c := range []struct{ pebble, version, adapter string }{
		{"github.com/cockroachdb/pebble", "v1.1.5", "pebbleplugin/filtered"},
		{"github.com/cockroachdb/pebble/v2", "v2.1.7", "pebbleplugin/pebblev2/filtered"},
	} {
		t.Run(c.version, func(t *testing.T) {
			dir := newProgram(t, "newmethod.go", fmt.Sprintf("require %s %s\nreplace %[1]s => ./pebble\nrequire %[3]s v0.0.0\nreplace %[3]s => %[4]q\n", c.pebble, c.version, library, here))
			released := strings.TrimSpace(goCommand(t, "../pebbletest", "list", "-f", "{{.Dir}}", c.pebble))
			testkit.Check(t, errors.Join(
				os.CopyFS(filepath.Join(dir, "pebble"), os.DirFS(released)),
				os.WriteFile(filepath.Join(dir, "pebble/new.go"), []byte("package pebble\nfunc (d *DB) Put(key []byte) error { return d.Set(key, nil, nil) }\n"), 0o666),
				os.WriteFile(filepath.Join(dir, "main.go"), []byte(strings.Replace(string(source), "pebbleplugin/filtered", c.adapter, 1)), 0o666),
			))
			// Without its paths in it, the copy's build can be cached.
			if out := goCommand(t, dir, "run", "-mod=mod", "-trimpath", ".", t.TempDir()); !strings.Contains(out, "found: true") || !strings.Contains(out, "method Put") {
				t.Error(out)
			}
		})
	}
}

package moduletest

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// The list of what we assume of Pebble is of use only while its tests are there.
func TestDocsNameOnlyTestsThatExist(t *testing.T) {
	var docs, tests []byte
	testkit.Check(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		var text []byte
		switch {
		case err != nil:
		case entry.IsDir() && path != root && entry.Name()[0] == '.':
			return fs.SkipDir
		case strings.HasSuffix(path, ".md"):
			text, err = os.ReadFile(path)
			docs = append(docs, text...)
		case strings.HasSuffix(path, "_test.go"):
			text, err = os.ReadFile(path)
			tests = append(tests, text...)
		}
		return err
	}))
	names := regexp.MustCompile("`((?:Test|Fuzz)\\w+)`").FindAllSubmatch(docs, -1)
	if len(names) == 0 {
		t.Fatal("the docs name no test")
	}
	for _, name := range names {
		if !bytes.Contains(tests, []byte("\nfunc "+string(name[1])+"(")) {
			t.Errorf("there is no %s", name[1])
		}
	}
}

package moduletest

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// rowsOfTheMap returns the row of each package in the map of docs/design.md.
func rowsOfTheMap(t *testing.T) map[string]int {
	text, err := os.ReadFile(filepath.Join(root, "docs/design.md"))
	testkit.Check(t, err)
	_, section, _ := strings.Cut(string(text), "\n## Packages\n")
	rows, name := map[string]int{}, regexp.MustCompile("`([^`]+)`")
	for row, line := range strings.Split(section, "\n") {
		if cells := strings.Split(line, "|"); len(cells) > 2 {
			for _, match := range name.FindAllStringSubmatch(cells[1], -1) {
				rows[match[1]] = row
			}
		}
	}
	return rows
}

func TestImportsRunDownward(t *testing.T) {
	rows := rowsOfTheMap(t)
	testkit.Check(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (path == "internal/test" || path == "cmd/gfbench" || path != "." && path[0] == '.'):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(root, path), nil, parser.ImportsOnly)
		row := rows[filepath.ToSlash(filepath.Dir(path))]
		if err != nil || row == 0 {
			t.Fatalf("%s is not on the map, or else %v", path, err)
		}
		for _, spec := range file.Imports {
			if other, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), library+"/"); ours && rows[other] <= row {
				t.Errorf("%s imports %s", path, other)
			}
		}
		return nil
	}))
}

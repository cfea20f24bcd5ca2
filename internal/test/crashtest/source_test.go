package crashtest

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// countSyncsInSource counts the calls of vfs.File.Sync and vfs.FS.SyncDir, so that
// a new one cannot go untested. It leaves out the one in filterfile.RemoveUnused, which
// only a failed Create reaches: TestFaultsThroughoutALife needs that one.
func countSyncsInSource(t *testing.T) (n int) {
	call := regexp.MustCompile(`(?m)(return|:?=) [\w.]*\b(f|t|dst|file|logFile)\.Sync\(\)|\.SyncDir\(`)
	for _, pattern := range []string{"../../vfs/temp.go", "../../wal/*.go", "../../filterfile/*.go", "../../writer/*.go", "../../bulk/*.go", "../../../recovery/*.go"} {
		paths, err := filepath.Glob(pattern)
		testkit.Check(t, err)
		for _, path := range paths {
			if !strings.HasSuffix(path, "_test.go") {
				source, err := os.ReadFile(path)
				testkit.Check(t, err)
				n += len(call.FindAll(source, -1))
			}
		}
	}
	return n - 1
}

package moduletest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

// It is built for both kinds of WebAssembly, and run under Node.js.
func TestOpenBytesInWebAssembly(t *testing.T) {
	if !*programs {
		t.Skip("it needs -programs")
	}
	dependOnAllFiles(t)
	runner := filepath.Join(strings.TrimSpace(goCommand(t, ".", "env", "GOROOT")), "lib/wasm/go_js_wasm_exec")
	program := filepath.Join(t.TempDir(), "program.wasm")
	t.Setenv("GOARCH", "wasm")
	for _, system := range []string{"wasip1", "js"} {
		t.Setenv("GOOS", system)
		goCommand(t, ".", "build", "-o", program, "testdata/wasm.go")
	}
	filter, err := os.Open(filepath.Join(root, "testdata/v1/clean-r8.gf"))
	testkit.Check(t, err)
	defer func() { testkit.Check(t, filter.Close()) }()
	cmd := exec.Command(runner, program)
	cmd.Stdin, cmd.Env = filter, []string{"PATH=" + os.Getenv("PATH")} // which has little room for an environment
	if out, err := cmd.CombinedOutput(); err != nil || string(out) != "true false <nil> 54064 <nil>\n" {
		t.Errorf("%s, %v", out, err)
	}
}

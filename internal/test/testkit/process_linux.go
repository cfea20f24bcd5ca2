package testkit

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// Alone runs the test again in a process of its own, with mounts of its own if it is to
// mount any. It reports whether this is that process.
func Alone(t *testing.T, mounts bool) bool {
	if os.Getenv("GRAVEYARD_ALONE") != "" {
		return true
	}
	pattern := "^" + strings.ReplaceAll(t.Name(), "/", "$/^") + "$"
	cmd := exec.Command(os.Args[0], "-test.run="+pattern, "-test.v", fmt.Sprint("-test.short=", testing.Short()), fmt.Sprint("-soak=", *Soak))
	cmd.Env = append(os.Environ(), "GRAVEYARD_ALONE=1")
	if mounts {
		cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	}
	switch out, err := cmd.CombinedOutput(); {
	case errors.Is(err, fs.ErrPermission), bytes.Contains(out, []byte("--- SKIP")):
		t.Skipf("%v %s", err, out)
	case err != nil:
		t.Errorf("%v\n%s", err, out)
	default:
		t.Logf("%s", out)
	}
	return false
}

// ProcFigure returns a number from a file in /proc/self.
func ProcFigure(t *testing.T, file, name string) (n int64) {
	text, err := os.ReadFile("/proc/self/" + file)
	Check(t, err)
	_, rest, found := strings.Cut(string(text), "\n"+name+":")
	if _, err := fmt.Sscan(rest, &n); !found || err != nil {
		t.Fatalf("%s has no %s", file, name)
	}
	return n
}

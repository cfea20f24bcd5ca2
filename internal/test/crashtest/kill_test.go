package crashtest

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

const childEnv = "GRAVEYARD_TEST_CHILD"

// script returns the endless sequence of operations that a file is given, from
// number seq+1 on, and the model of those before.
func script(seq uint64) (model, func() op) {
	m, rng := modelOf(nil), rand.New(rand.NewPCG(1, 1))
	for range seq {
		m.next(rng)
	}
	return m, func() op { return m.next(rng) }
}

// runChildIfAsked carries on with the script until it is killed, or its parent is
// gone. It prints its Seq after each Sync.
func runChildIfAsked() {
	path := os.Getenv(childEnv)
	if path == "" {
		return
	}
	options := []func(mmapfilter.Policy) *mmapfilter.Options{tight, tight, starved}[rand.IntN(3)]
	f, err := mmapfilter.Open(path, options(rand.N(mmapfilter.Graveyard+1)))
	if err == nil {
		_, next := script(f.Seq())
		for i := 0; err == nil; i++ {
			if err = next().apply(f); err != nil || rand.IntN(300) > 0 {
				continue
			}
			if f.Seq()%20 == 0 {
				err = f.Resize(50_000 + rand.Uint64N(200_000))
			}
			if err = errors.Join(err, f.Sync()); err == nil {
				_, err = fmt.Println(f.Seq())
			}
		}
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(3)
}

func TestKill(t *testing.T) {
	path := filepath.Join(t.TempDir(), name)
	testkit.Check(t, buildFile(path, nil))
	var synced uint64
	for round := range testkit.Scale(3, 12, 200) {
		child := exec.Command(os.Args[0])
		child.Env, child.Stderr = append(os.Environ(), childEnv+"="+path), os.Stderr
		out, err := child.StdoutPipe()
		testkit.Check(t, err)
		testkit.Check(t, child.Start())
		kill := func() { _ = child.Process.Kill() }
		if round%4 == 3 { // perhaps during the recovery
			time.AfterFunc(rand.N(8*time.Millisecond), kill)
		}
		for lines, first := bufio.NewScanner(out), true; lines.Scan(); first = false {
			synced, err = strconv.ParseUint(lines.Text(), 10, 64)
			testkit.Check(t, err)
			if first {
				time.AfterFunc(rand.N(30*time.Millisecond), kill)
			}
		}
		if _ = child.Wait(); child.ProcessState.ExitCode() == 3 {
			t.Fatal("the child failed")
		}

		// A reader leaves the recovery to the next child.
		f, err := mmapfilter.Open(path, &mmapfilter.Options{ReadOnly: round%3 > 0})
		testkit.Check(t, err)
		if f.Seq() < synced {
			t.Fatalf("round %d: Seq is %d, but %d were synced", round, f.Seq(), synced)
		}
		m, _ := script(f.Seq())
		testkit.Check(t, errors.Join(m.equals(f), f.Close()))
	}
	t.Logf("%d operations", synced)
}

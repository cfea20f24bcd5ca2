package filtered

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

var check = testkit.Check

// A journal is a logger that keeps the filter's lines.
type journal struct {
	pebble.Logger
	mu     sync.Mutex
	kept   []string
	inLine func() // if set, called for each
}

func (j *journal) Infof(format string, args ...any) {
	if line := fmt.Sprintf(format, args...); strings.HasPrefix(line, "graveyard:") {
		j.mu.Lock()
		j.kept = append(j.kept, line)
		inLine := j.inLine
		j.mu.Unlock()
		if inLine != nil {
			inLine()
		}
	}
}

// A fixture is an open store with the keys below stored, all in tables.
type fixture struct {
	*DB
	t   *testing.T
	dir string
	log *journal
}

const stored = 2000

func secret(i int) []byte { return fmt.Appendf(nil, "secret-%06d", i) }

func openFixture(t *testing.T, dir string, m Mode, o *pebble.Options) *fixture {
	f := &fixture{t: t, dir: dir, log: &journal{Logger: pebble.DefaultLogger}}
	o.Logger = f.log
	var err error
	f.DB, err = OpenWith(dir, o, Config{Mode: m})
	check(t, err)
	t.Cleanup(f.close)
	return f
}

func newFixture(t *testing.T, m Mode, o *pebble.Options) *fixture {
	f := openFixture(t, t.TempDir(), m, o)
	f.put(0, stored)
	check(t, f.Flush())
	if m != Off {
		f.wait()
	}
	return f
}

func (f *fixture) close() {
	if db := f.DB; db != nil {
		f.DB = nil
		check(f.t, db.Close())
	}
}

func (f *fixture) put(lo, hi int) {
	for i := lo; i < hi; i++ {
		check(f.t, f.Set(secret(i), nil, pebble.NoSync))
	}
}

func (f *fixture) waitErr() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return f.WaitForFilter(ctx)
}

func (f *fixture) wait() { f.t.Helper(); check(f.t, f.waitErr()) }

// found returns how many keys of a range the store has.
func (f *fixture) found(lo, hi int) (n int) {
	for i := lo; i < hi; i++ {
		has, err := f.Has(secret(i))
		check(f.t, err)
		if has {
			n++
		}
	}
	return n
}

// mustHaveLogged takes a part of each line that the filter should have written so far.
func (f *fixture) mustHaveLogged(parts ...string) {
	f.t.Helper()
	f.log.mu.Lock()
	defer f.log.mu.Unlock()
	if !slices.EqualFunc(f.log.kept, parts, strings.Contains) || strings.Contains(strings.ToLower(fmt.Sprint(f.log.kept)), "secret") {
		f.t.Fatalf("the log has %q, and should have %q", f.log.kept, parts)
	}
}

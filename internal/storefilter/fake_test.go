package storefilter

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func TestMain(m *testing.M) {
	testkit.CollectRarely()
	testkit.Main(m)
}

var check = testkit.Check

func noProgress(_, _ int64) error { return nil }

func key(i int) []byte { return fmt.Appendf(nil, "key-%d", i) }

// A span is the keys from lo to just below hi.
type span struct{ lo, hi int }

func (s span) each(fn func(key []byte) error) (err error) {
	for i := s.lo; i < s.hi && err == nil; i++ {
		err = fn(key(i))
	}
	return err
}

// A fakeTable is a table and its open file.
type fakeTable struct {
	span
	property   []byte
	unreadable bool
}

func (t fakeTable) data() []byte { return fmt.Append(nil, t) }
func (t fakeTable) ReadAt(buf []byte, offset int64) (int, error) {
	return bytes.NewReader(t.data()).ReadAt(buf, offset)
}
func (t fakeTable) Close() error                                  { return nil }
func (t fakeTable) Verify() error                                 { return nil }
func (t fakeTable) Property() []byte                              { return t.property }
func (t fakeTable) Values() (uint64, error)                       { return uint64(t.hi - t.lo), nil }
func (t fakeTable) Keys(_ Table, fn func(key []byte) error) error { return t.each(fn) }

// A fakeStore flushes and compacts when a test says so, and the test runs the rounds.
// Its tables all have the same metadata, and no stamp. Its queue is one memtable.
type fakeStore struct {
	tables     map[uint64]fakeTable
	memtable   []span
	last       uint64
	memory     int64   // for the mirror, and that of each restart
	rate       float64 // likewise
	queueLooks int     // calls of QueueLength
	flushes    int     // that the filter has asked for
	opening    func()  // if set, called before a table is opened
	listing    func()  // likewise before they are listed

	*Filter
	r *reconciler
}

const (
	testDir   = "/store/graveyard"
	statePath = testDir + "/graveyard.state"
)

// unstarted returns a copy of the store with a new filter. What was in the memtable is replayed.
func (s *fakeStore) unstarted(t *testing.T, fsys *simfs.FS) *fakeStore {
	next := &fakeStore{tables: map[uint64]fakeTable{}, last: s.last, memory: s.memory, rate: s.rate}
	maps.Copy(next.tables, s.tables)
	f, err := New(Options{Dir: testDir, Files: next, fs: fsys, maxDirtyBytes: s.memory, FalsePositiveRate: s.rate})
	check(t, err)
	next.Filter, next.r = f, f.life.reconciler
	next.replace(nil, s.memtable...)
	return next
}

// restart opens a copy of the store on a file system, without the filter's goroutines.
func (s *fakeStore) restart(t *testing.T, fsys *simfs.FS) *fakeStore {
	next := s.unstarted(t, fsys)
	next.db, next.r.db = next, next
	next.Filter.life.claim.Do(func() {}) // the test's rounds get the folder
	next.replayed.EndQueued(next.QueueLength)
	return next
}

func (s *fakeStore) detach() { s.r.detach() }

func (s *fakeStore) copy() *fakeStore {
	return &fakeStore{tables: maps.Clone(s.tables), memtable: slices.Clone(s.memtable), last: s.last, memory: s.memory, rate: s.rate}
}

// isMidRound reports whether the state on a disk is that of a round which was cut short.
func isMidRound(disk *simfs.FS) bool {
	d, err := folder.SiteOn(disk, testDir).Lock(vfs.Read)
	if err != nil {
		return false
	}
	defer d.Drop(folder.Lock)
	return d.LoadReadOnly() == nil && d.MidRound()
}

// replace writes tables in place of others.
func (s *fakeStore) replace(old []uint64, spans ...span) {
	for _, keys := range spans {
		c := s.NewCollector()
		_ = keys.each(func(key []byte) error { c.Add(key); return nil })
		table := fakeTable{span: keys, property: c.Finish()}
		s.last++
		s.tables[s.last] = table
	}
	for _, number := range old {
		delete(s.tables, number)
	}
}

func (s *fakeStore) compactTo(spans ...span) {
	s.replace(slices.Collect(maps.Keys(s.tables)), spans...)
}

func (s *fakeStore) write(keys span) {
	w := s.recent.Begin(keys.hi - keys.lo)
	_ = keys.each(func(key []byte) error { w.Add(s.recentHash(key)); return nil })
	s.memtable = append(s.memtable, keys)
	w.End()
}

func (s *fakeStore) flushMemtable() {
	s.recent.ExpectFlush(s.QueueLength)
	s.replace(nil, s.memtable...)
	s.memtable = nil
	s.FlushEnded(Flush{Input: 1})
}

func (s *fakeStore) Flush() (<-chan struct{}, error) {
	s.flushes++
	s.flushMemtable()
	done := make(chan struct{})
	close(done)
	return done, nil
}

func (s *fakeStore) Tables() (tables []Table, _ error) {
	if s.listing != nil {
		s.listing()
	}
	for number := range s.tables {
		tables = append(tables, Table{Number: number, FileNumber: number})
	}
	return tables, nil
}

func (s *fakeStore) Path(t Table) string { return strconv.FormatUint(t.Number, 10) }

func (s *fakeStore) tableAt(path string) (fakeTable, bool) {
	number, _ := strconv.ParseUint(path, 10, 64)
	table, ok := s.tables[number]
	return table, ok
}

func (s *fakeStore) Stat(path string) (fs.FileInfo, error) {
	table, _ := s.tableAt(path)
	return fstest.MapFS{"t": {Data: table.data()}}.Stat("t")
}

func (s *fakeStore) Open(path string) (TableFile, error) {
	if s.opening != nil {
		s.opening()
	}
	table, ok := s.tableAt(path)
	if !ok {
		return nil, fs.ErrNotExist
	}
	if table.unreadable {
		return nil, syscall.EIO
	}
	return table, nil
}

func (s *fakeStore) QueueLength() int         { s.queueLooks++; return 1 }
func (s *fakeStore) TableBytes() uint64       { return 0 }
func (s *fakeStore) Has([]byte) (bool, error) { return true, nil }

func (s *fakeStore) TablesHave([]byte) bool { return true }

func (s *fakeStore) SnapshotHas(_ []byte, wanted func() bool) (bool, error) { return wanted(), nil }

func (s *fakeStore) Keys(_ func([]byte) bool, fn func(key []byte) error) error {
	spans := slices.Clone(s.memtable)
	for _, t := range s.tables {
		spans = append(spans, t.span)
	}
	for _, keys := range spans {
		if err := keys.each(fn); err != nil {
			return err
		}
	}
	return nil
}

// step is one round, as the reconciler's goroutine runs it.
func (s *fakeStore) step() error {
	err := s.r.round(context.Background(), true)
	if err != nil {
		s.r.giveUp(err)
	}
	return err
}

func (s *fakeStore) deniesNoKey() error {
	return s.Keys(nil, func(key []byte) error {
		if s.Lookup(key) == No {
			return fmt.Errorf("%s is denied", key)
		}
		return nil
	})
}

// recovers runs a few rounds. The filter must deny no key meanwhile, must say why
// whenever it stands aside, and must then be what its tables would make afresh.
func (s *fakeStore) recovers() error {
	for tries := 0; ; tries++ {
		if stats := s.Stats(); stats.InUse == (stats.Reason != "") {
			return fmt.Errorf("%+v", stats)
		}
		if err := s.deniesNoKey(); err != nil {
			return err
		}
		err := s.step()
		if err == nil && s.Stats().InUse {
			break
		}
		if tries == 4 {
			return fmt.Errorf("it does not come back: %w, %+v", err, s.Stats())
		}
	}
	entries := 0
	for _, t := range s.tables {
		entries += t.hi - t.lo
	}
	if got := s.r.folder.Header().Count; got != uint64(entries) || roster.Total(s.r.folder.Covered()) != got {
		return fmt.Errorf("it has %d entries and covers %d, of %d", got, roster.Total(s.r.folder.Covered()), entries)
	}
	if err := s.r.folder.Compare(noProgress); err != nil {
		return err
	}
	return s.deniesNoKey()
}

// life is adoption, rounds that add and delete, growth, shrinking and Close. It calls
// after with the error of each round.
func (s *fakeStore) life(after func(error)) {
	for _, event := range []func(){
		func() {},
		func() { s.write(span{600, 900}); s.flushMemtable(); s.write(span{900, 950}) },
		func() { s.flushMemtable(); s.compactTo(span{100, 400}, span{400, 800}) },
		func() { s.replace(nil, span{1000, 17_000}) },
		func() { s.compactTo(span{0, 950}, span{1000, 1100}) },
		func() { s.compactTo(span{50, 1100}) },
	} {
		event()
		after(s.step())
	}
	s.detach()
}

// unadopted is a store that plain Pebble has written.
func unadopted() *fakeStore {
	return &fakeStore{tables: map[uint64]fakeTable{1: {span: span{0, 400}}, 2: {span: span{300, 600}}}, last: 2}
}

package pebbletest

// This file hides the types of the two packages filtered, for the tests of both.

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
	"github.com/graveyard-filter/graveyard/recovery"
)

var check = testkit.Check

// A wholeSetup is a way to open a store with the filter. Its zero value has the Split
// of the other stores here, small memtables and small tables.
type wholeSetup struct {
	filtered.Config
	disk                          disk
	readOnly, separated, wholeKey bool
	still                         bool   // no compactions but those asked for
	stopAt                        int    // sublevels of L0 that stop writes, if not 1000
	writingTable                  func() // if set, called outside Pebble's mutex

	plain      bool   // without the filter
	memTable   uint64 // if not smallMemTable
	tableBytes int64  // if not 16 KiB
	noWAL      bool
	flushes    *atomic.Int64 // counts those that begin
	hooks      *fsHooks      // if set, they wrap the real disk
}

// fsHooks watch and fail the calls that a store makes of its file system.
type fsHooks struct {
	refuse    atomic.Pointer[func(op, name string) bool] // op is "create" or "open"
	tableRead atomic.Int64                               // bytes
	failReads atomic.Bool                                // of tables
}

var errRefused = errors.New("the file system refuses")

func (h *fsHooks) before(op, name string) error {
	if refuse := h.refuse.Load(); refuse != nil && (*refuse)(op, name) {
		return errRefused
	}
	return nil
}

// refusing fails an operation on the files whose names have a suffix, while fn runs.
func (h *fsHooks) refusing(op, suffix string, fn func()) {
	refuse := func(o, name string) bool { return o == op && strings.HasSuffix(name, suffix) }
	h.refuse.Store(&refuse)
	defer h.refuse.Store(nil)
	fn()
}

// noFilterMethods make a *pebble.DB a commonDB.
type noFilterMethods struct{}

func (noFilterMethods) MayContain([]byte) bool              { return true }
func (noFilterMethods) MayContainBatch([][]byte, []bool)    {}
func (noFilterMethods) HasBatch([][]byte, []bool) error     { return errors.ErrUnsupported }
func (noFilterMethods) WaitForFilter(context.Context) error { return errors.ErrUnsupported }
func (noFilterMethods) VerifyFilter(context.Context) error  { return errors.ErrUnsupported }
func (noFilterMethods) SetFilterMode(filtered.Mode) error   { return errors.ErrUnsupported }

type disk int

const (
	defaultDisk disk = iota
	checkedDisk      // Pebble's health check around the real one
	wrappedDisk      // another wrapper around it
	memoryDisk
)

const smallMemTable = 256 << 10

type entry struct{ key, value []byte }

// A way is how some entries get into a store.
type way int

const (
	bySet way = iota
	byMerge
	byBatch
	byIndexedBatch
	byDeferredBatch
	byRepr       // of a zero batch
	byInnerBatch // applied to another
	byInternalKey
	byNoSyncWait
	byLargeBatch
	byIngest
	byIngestWithStats
	byIngestAndExcise // of the prefixes from the first key's to the last's
	ways
)

// A wholeDB is a *filtered.DB of either version.
type wholeDB struct {
	commonDB
	notFound    error
	stats       func() filtered.Stats
	write       func(way, []entry) error
	remove      func(key []byte, single bool) error
	removeRange func(from, to []byte) error
	excise      func(from, to []byte) error // nil in v1
	compact     func() error
	checkpoint  func(dir string) error
	snapshot    func() reader
	indexed     func() indexedBatch
	iterator    func() seeker
	fileOnly    func() fileOnlySnapshot
	// logAndClear commits a batch with LogData, a range deletion, and entries. In a large batch, Pebble v1
	// takes the log's data for a key, and can flush that only if the range covers it.
	logAndClear func([]entry) error
	shape       func() (sublevels int, flushing bool)
}

type commonDB interface {
	getter
	io.Closer
	Has(key []byte) (bool, error)
	MayContain(key []byte) bool
	HasBatch(keys [][]byte, out []bool) error
	MayContainBatch(keys [][]byte, out []bool)
	WaitForFilter(context.Context) error
	VerifyFilter(context.Context) error
	SetFilterMode(filtered.Mode) error
	Flush() error
	AsyncFlush() (<-chan struct{}, error)
}

// exciseSpan returns the bounds of the prefixes of some sorted entries.
func exciseSpan(entries []entry) (from, to []byte) {
	first, last := entries[0].key, entries[len(entries)-1].key
	return first[:split(first)], append(bytes.Clone(last[:split(last)]), 'A') // which follows the @
}

func writeEntries(w tableWriter, entries []entry) (err error) {
	for _, e := range entries {
		err = cmp.Or(err, w.Set(e.key, e.value))
	}
	return errors.Join(err, w.Close())
}

// A batchOf is a *filtered.Batch of either version.
type batchOf[B comparable, O comparable] interface {
	Set(key, value []byte, o *O) error
	LogData(data []byte, o *O) error
	DeleteRange(from, to []byte, o *O) error
	Merge(key, value []byte, o *O) error
	Delete(key []byte, o *O) error
	Get(key []byte) ([]byte, io.Closer, error)
	Reset()
	Apply(B, *O) error
	SetRepr([]byte) error
	Repr() []byte
	Commit(*O) error
	SyncWait() error
	Close() error
}

// writers are the parts of the ways to write that differ between the versions.
type writers[B comparable, O comparable] struct {
	db interface {
		Set(key, value []byte, o *O) error
		Merge(key, value []byte, o *O) error
		Apply(B, *O) error
		ApplyNoSyncWait(B, *O) error
	}
	sync                   *O
	plain, indexed, zero   func() B
	deferred, internalKeys func(B, entry) error
	ingest                 func(way, []entry) error
}

func write[B interface {
	comparable
	batchOf[B, O]
}, O comparable](w writers[B, O], how way, entries []entry) (err error) {
	noSync := new(O)
	fill := func(b B, add func(B, entry) error) B {
		for _, e := range entries {
			err = cmp.Or(err, add(b, e))
		}
		return b
	}
	set := func(b B, e entry) error { return b.Set(e.key, e.value, nil) }
	commit := func(b B) error { return errors.Join(err, b.Commit(noSync), b.Close()) }
	var none B
	switch how {
	case bySet:
		fill(none, func(_ B, e entry) error { return w.db.Set(e.key, e.value, noSync) })
	case byMerge:
		fill(none, func(_ B, e entry) error { return w.db.Merge(e.key, e.value, noSync) })
	case byBatch:
		return commit(fill(w.plain(), set))
	case byIndexedBatch:
		return commit(fill(w.indexed(), set))
	case byDeferredBatch:
		return commit(fill(w.indexed(), w.deferred))
	case byInternalKey:
		return commit(fill(w.plain(), w.internalKeys))
	case byRepr:
		b := w.zero()
		return errors.Join(b.SetRepr(fill(w.zero(), set).Repr()), err, w.db.Apply(b, noSync))
	case byInnerBatch:
		b := w.plain()
		return errors.Join(b.Apply(fill(w.zero(), set), nil), b.LogData([]byte("note"), nil), commit(b))
	case byNoSyncWait:
		b := fill(w.plain(), set)
		return errors.Join(err, w.db.ApplyNoSyncWait(b, w.sync), b.SyncWait(), b.Close())
	case byLargeBatch:
		b := w.plain()
		return errors.Join(b.DeleteRange([]byte("!"), bytes.Repeat([]byte("!"), smallMemTable), nil), commit(fill(b, set)))
	default:
		return w.ingest(how, entries)
	}
	return err
}

func logAndClear[B interface {
	comparable
	batchOf[B, O]
}, O comparable](w writers[B, O], entries []entry) error {
	b := w.plain()
	err := errors.Join(b.LogData([]byte("log"), nil), b.DeleteRange([]byte("l"), []byte("m"), nil))
	for _, e := range entries {
		err = cmp.Or(err, b.Set(e.key, e.value, nil))
	}
	return errors.Join(err, b.Commit(new(O)), b.Close())
}

// A whole is an open store in a test.
type whole struct {
	*wholeDB
	t   *testing.T
	d   driver
	dir string
}

func openWhole(t *testing.T, d driver, dir string, s wholeSetup) *whole {
	t.Helper()
	db, err := d.openWhole(dir, s)
	check(t, err)
	w := &whole{db, t, d, dir}
	t.Cleanup(w.close)
	return w
}

func (w *whole) close() {
	if db := w.wholeDB; db != nil {
		w.wholeDB = nil
		check(w.t, db.Close())
	}
}

func (w *whole) reopen(s wholeSetup) *whole {
	w.close()
	return openWhole(w.t, w.d, w.dir, s)
}

func (w *whole) waitErr(patience time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return w.WaitForFilter(ctx)
}

func (w *whole) wait() filtered.Stats {
	w.t.Helper()
	check(w.t, w.waitErr(2*time.Minute))
	return w.stats()
}

// comesIntoUse is wait without a call of WaitForFilter, which may flush.
func (w *whole) comesIntoUse() filtered.Stats {
	w.t.Helper()
	eventually(w.t, func() bool { return w.stats().InUse })
	return w.stats()
}

// numbered returns entries with the prefixes from lo to just below hi, in order.
func numbered(lo, hi int) (entries []entry) {
	for i := lo; i < hi; i++ {
		entries = append(entries, entry{key(i, 0), bytes.Repeat([]byte{byte(i)}, 40)})
	}
	return entries
}

func (w *whole) put(how way, lo, hi int) {
	w.t.Helper()
	check(w.t, w.write(how, numbered(lo, hi)))
}

func (w *whole) mustHave(lo, hi int) {
	w.t.Helper()
	for i := lo; i < hi; i++ {
		if found, err := w.Has(key(i, 0)); !found || err != nil {
			w.t.Fatalf("Has(%s) = %t, %v with %+v", key(i, 0), found, err, w.stats())
		}
	}
}

// mustDeny allows for false positives at twice the default rate.
func (w *whole) mustDeny(lo, hi int) {
	w.t.Helper()
	maybes := 0
	for i := lo; i < hi; i++ {
		if w.MayContain(key(i, 0)) {
			maybes++
		}
	}
	if maybes > 6+(hi-lo)*6/1000 {
		w.t.Fatalf("%d maybes for %d keys, with %+v", maybes, hi-lo, w.stats())
	}
}

func folderOf(dir string) string { return filepath.Join(dir, "graveyard") }

func filesOf(t *testing.T, dir, pattern string) []string {
	paths, err := filepath.Glob(filepath.Join(folderOf(dir), pattern))
	check(t, err)
	return paths
}

// verifiedHashes returns the sum of a closed store's rosters, which its filter equals.
func verifiedHashes(t *testing.T, dir string) (hashes []uint64) {
	t.Helper()
	report, err := recovery.Check(dir, nil)
	if err != nil || len(report.Findings) > 0 {
		t.Fatalf("%+v, %v", report, err)
	}
	// Tables of equal bytes share a roster, so go by the state's list. See docs/format.md.
	state, err := os.ReadFile(filepath.Join(folderOf(dir), "graveyard.state"))
	check(t, err)
	for i := range binary.LittleEndian.Uint64(state[56:]) {
		id := slices.Clone(state[88+24*i:][:16])
		slices.Reverse(id[:8])
		slices.Reverse(id[8:])
		data, err := os.ReadFile(filepath.Join(folderOf(dir), hex.EncodeToString(id)+".roster"))
		check(t, err)
		for block := range slices.Chunk(data[48:], 4100) {
			for ; len(block) > 4; block = block[8:] {
				hashes = append(hashes, binary.LittleEndian.Uint64(block))
			}
		}
	}
	if slices.Sort(hashes); uint64(len(hashes)) != report.Len {
		t.Fatalf("%d hashes, and %+v", len(hashes), report)
	}
	return hashes
}

// equalsFresh closes the store, and verifies that its filter is the one that reading
// all its tables gives.
func (w *whole) equalsFresh(s wholeSetup) {
	w.t.Helper()
	s.still = true
	w = w.reopen(s)
	tables := w.wait().Tables
	w.close()
	kept := verifiedHashes(w.t, w.dir)

	// Only the seed stays, in the header of a roster that no table has.
	rosters := filesOf(w.t, w.dir, "*.roster")
	if len(rosters) == 0 {
		return
	}
	header, err := os.ReadFile(rosters[0])
	check(w.t, errors.Join(err, os.RemoveAll(folderOf(w.dir)), os.Mkdir(folderOf(w.dir), 0o777)))
	check(w.t, os.WriteFile(filepath.Join(folderOf(w.dir), strings.Repeat("0", 32)+".roster"), header, 0o666))
	w = w.reopen(s)
	if stats := w.wait(); stats.TablesRead == 0 || stats.Tables != tables {
		w.t.Fatalf("there were %d tables, and now %+v", tables, stats)
	}
	if w.close(); !slices.Equal(kept, verifiedHashes(w.t, w.dir)) {
		w.t.Fatalf("the filter had %d entries, and one built afresh has others", len(kept))
	}
}

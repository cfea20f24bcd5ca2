package pebbletest

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	pebble1 "github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/objstorage/remote"
	"github.com/cockroachdb/pebble/v2/sstable"

	filtered1 "github.com/graveyard-filter/graveyard/pebbleplugin/filtered"
	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

// No key enters a store through these methods of pebble.DB, so they need no wrapper.
var harmless = strings.Fields(`AsyncFlush CheckLevels DebugCurrentVersion DebugString Delete DeleteRange
	DeleteSized Download EstimateDiskUsage EstimateDiskUsageByBackingType FormatMajorVersion GetAllowedWithoutPermission
	GetWaitingCompaction LSMViewURL LogData Metrics NewEventuallyFileOnlySnapshot NewIter NewIterWithContext NewSnapshot
	ObjProvider RangeKeyDelete RangeKeySet RangeKeyUnset RatchetFormatMajorVersion SSTables ScanInternal ScanStatistics Schedule
	SetCreatorID SingleDelete TableFormat TestOnlyWaitForCleaning`)

// isPromoted reports whether a method is only that of an embedded field.
func isPromoted(m reflect.Method) bool {
	file, _ := runtime.FuncForPC(m.Func.Pointer()).FileLine(m.Func.Pointer())
	return !strings.Contains(file, "/filtered/")
}

func TestEveryMethodIsThereAndSafe(t *testing.T) {
	for theirs, ours := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[*pebble.DB](): reflect.TypeFor[*filtered.DB](), reflect.TypeFor[*pebble.Batch](): reflect.TypeFor[*filtered.Batch](),
		reflect.TypeFor[*pebble1.DB](): reflect.TypeFor[*filtered1.DB](), reflect.TypeFor[*pebble1.Batch](): reflect.TypeFor[*filtered1.Batch](),
	} {
		rename := strings.NewReplacer("*pebble.DB", "*filtered.DB", "*pebble.Batch,", "*filtered.Batch,")
		for m := range theirs.Methods() {
			want := rename.Replace(m.Type.String())
			if before, ok := strings.CutSuffix(want, "*pebble.Batch"); ok {
				want = before + "*filtered.Batch"
			}
			want = strings.Replace(want, "(*pebble.Batch)", "(*filtered.Batch)", 1)
			switch got, ok := ours.MethodByName(m.Name); {
			case !ok || got.Type.String() != want:
				t.Errorf("%v.%s is %v, want %s", ours, m.Name, got.Type, want)
			case isPromoted(got) && !slices.Contains(harmless, m.Name):
				t.Errorf("%v.%s goes around the filter", ours, m.Name)
			}
		}
		for field := range ours.Elem().Fields() {
			if field.IsExported() {
				t.Errorf("%v hands out %s", ours, field.Name)
			}
		}
	}
}

func TestWriterIsPebblesWithOurBatch(t *testing.T) {
	for theirs, ours := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[pebble.Writer](): reflect.TypeFor[filtered.Writer](), reflect.TypeFor[pebble1.Writer](): reflect.TypeFor[filtered1.Writer](),
	} {
		list := func(t reflect.Type) (methods string) {
			for m := range t.Methods() {
				methods += m.Name + " " + m.Type.String() + "\n"
			}
			return methods
		}
		if got, want := list(ours), strings.ReplaceAll(list(theirs), "*pebble.Batch", "*filtered.Batch"); got != want {
			t.Errorf("%v has\n%swant\n%s", ours, got, want)
		}
	}
}

func TestOptionsAreKeptAndLeftAsTheyWere(t *testing.T) {
	var flushes, collectors atomic.Int32
	use := func(w *whole, listener reflect.Value) {
		w.put(bySet, 0, 100)
		check(t, w.Flush())
		w.close()
		for field, callback := range listener.Elem().Fields() {
			if callback.IsNil() == (field.Name == "FlushEnd") {
				t.Errorf("the listener's %s was changed", field.Name)
			}
		}
		if flushes.Swap(0) == 0 || collectors.Swap(0) == 0 {
			t.Error("the user's listener or collector was dropped")
		}
	}

	o2 := v2{}.wholeOptions(wholeSetup{})
	o2.EventListener = &pebble.EventListener{FlushEnd: func(pebble.FlushInfo) { flushes.Add(1) }}
	o2.BlockPropertyCollectors = append(make([]func() pebble.BlockPropertyCollector, 0, 2), func() pebble.BlockPropertyCollector {
		collectors.Add(1)
		return v2Collector{}
	})
	db2, err := filtered.Open(t.TempDir(), o2)
	check(t, err)
	plain2 := *o2
	plain2.EventListener = nil
	use(&whole{wholeDB: v2{}.wrap(db2, "", &plain2), t: t}, reflect.ValueOf(o2.EventListener))
	if o2.BlockPropertyCollectors[:2][1] != nil || o2.FS != nil || o2.Filters != nil || o2.KeySchemas != nil {
		t.Errorf("the options were changed: %+v", o2)
	}

	o1 := v1{}.wholeOptions(wholeSetup{})
	o1.EventListener = &pebble1.EventListener{FlushEnd: func(pebble1.FlushInfo) { flushes.Add(1) }}
	o1.TablePropertyCollectors = append(make([]func() pebble1.TablePropertyCollector, 0, 2), func() pebble1.TablePropertyCollector {
		collectors.Add(1)
		return v1Collector{}
	})
	db1, err := filtered1.Open(t.TempDir(), o1)
	check(t, err)
	if o1.TablePropertyCollectors[:2][1] != nil || o1.FS != nil || o1.Levels[0].BlockSize != 0 {
		t.Errorf("the options were changed: %+v", o1)
	}
	plain1 := *o1
	plain1.EventListener = nil
	use(&whole{wholeDB: v1{}.wrap(db1, "", &plain1), t: t}, reflect.ValueOf(o1.EventListener))
}

type v1Collector struct{}

func (v1Collector) Name() string                          { return "theirs" }
func (v1Collector) Add(pebble1.InternalKey, []byte) error { return nil }
func (v1Collector) Finish(map[string]string) error        { return nil }

// A v2Collector fails so many tables.
type v2Collector struct {
	pebble.BlockPropertyCollector
	failures *atomic.Int32
}

func (v2Collector) Name() string                                 { return "theirs" }
func (v2Collector) AddPointKey(pebble.InternalKey, []byte) error { return nil }
func (v2Collector) AddPrevDataBlockToIndexBlock()                {}
func (v2Collector) FinishDataBlock(b []byte) ([]byte, error)     { return b, nil }
func (v2Collector) FinishIndexBlock(b []byte) ([]byte, error)    { return b, nil }

func (c v2Collector) FinishTable(b []byte) ([]byte, error) {
	if c.failures != nil && c.failures.Add(-1) >= 0 {
		return nil, errors.New("their collector failed")
	}
	return b, nil
}

type errorLog struct {
	quiet
	last *atomic.Pointer[string]
}

func (l errorLog) Errorf(format string, args ...any) { l.last.Store(new(fmt.Sprintf(format, args...))) }

func TestFailedFlushIsLoggedAndLosesNoKey(t *testing.T) {
	failures, log := new(atomic.Int32), errorLog{last: new(atomic.Pointer[string])}
	failures.Store(3)
	o := v2{}.wholeOptions(wholeSetup{})
	o.Logger, o.BlockPropertyCollectors = log, []func() pebble.BlockPropertyCollector{func() pebble.BlockPropertyCollector { return v2Collector{failures: failures} }}
	db, err := filtered.Open(t.TempDir(), o)
	check(t, err)
	w := &whole{wholeDB: v2{}.wrap(db, "", o), t: t}
	defer w.close()
	w.put(bySet, 0, 100)
	check(t, w.Flush())
	w.wait()
	if w.mustHave(0, 100); log.last.Load() == nil || !strings.Contains(*log.last.Load(), "their collector failed") {
		t.Error("the background error was not logged")
	}
}

func TestNilOptionsAndZeroBatch(t *testing.T) {
	db1, err := filtered1.Open(t.TempDir(), nil)
	check(t, err)
	db2, err := filtered.Open(t.TempDir(), nil)
	check(t, err)
	var b filtered.Batch
	check(t, errors.Join(db1.Set([]byte("a"), nil, nil), b.Set([]byte("a"), nil, nil), db2.Apply(&b, nil)))
	for _, db := range []commonDB{db1, db2} {
		check(t, db.WaitForFilter(context.Background()))
		if !db.MayContain([]byte("a")) || db.MayContain([]byte("b")) || new(filtered.Batch).Commit(nil) == nil {
			t.Errorf("%T gives wrong answers", db)
		}
		if check(t, db.Close()); !db.MayContain([]byte("b")) || db.WaitForFilter(context.Background()) == nil {
			t.Errorf("a closed %T is still in use", db)
		}
	}
}

func TestRemoteAndRewrittenTables(t *testing.T) {
	for _, synthetic := range []string{"", "key"} {
		ctx, dir, storage := context.Background(), t.TempDir(), remote.NewInMem()
		o := v2{}.wholeOptions(wholeSetup{still: true})
		o.Experimental.RemoteStorage = remote.MakeSimpleFactory(map[remote.Locator]remote.Storage{"far": storage})
		db, err := filtered.Open(dir, o)
		check(t, err)
		w := &whole{wholeDB: v2{}.wrap(db, dir, o), t: t}

		entries, format := numbered(0, 100), o.Clone()
		for i := range entries {
			entries[i].key = entries[i].key[len(synthetic):]
		}
		object, err := storage.CreateObject("table")
		check(t, err)
		format.EnsureDefaults()
		check(t, writeEntries(sstable.NewWriter(objstorageprovider.NewRemoteWritable(object), format.MakeWriterOptions(0, db.TableFormat())), entries))
		size, err := storage.Size("table")
		check(t, err)
		_, err = db.IngestExternalFiles(ctx, []pebble.ExternalFile{{
			Locator: "far", ObjName: "table", Size: uint64(size), StartKey: prefix(0), EndKey: prefix(100), HasPointKey: true, SyntheticPrefix: []byte(synthetic),
		}})
		check(t, err)
		standsAside := func(why string) {
			t.Helper()
			if err := w.waitErr(time.Minute); err == nil || !strings.Contains(w.stats().Reason, why) {
				t.Errorf("%v, %+v", err, w.stats())
			}
			w.mustHave(0, 100)
		}
		standsAside("remote")
		before := db.Metrics().Flush.Count
		w.flushNothing(10)
		if time.Sleep(awhile); db.Metrics().Flush.Count != before+10 {
			t.Errorf("%d flushes, where the program has asked for 10", db.Metrics().Flush.Count-before)
		}
		check(t, db.Download(ctx, []pebble.DownloadSpan{{StartKey: prefix(0), EndKey: prefix(100), ViaBackingFileDownload: true}}))
		if synthetic != "" {
			standsAside("synthetic")
			w.put(bySet, 50, 51)
			check(t, w.compact())
		}
		w.wait()
		w.mustHave(0, 100)
		w.mustDeny(100, 1000)
		w.close()
	}
}

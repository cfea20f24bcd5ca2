package pebbletest

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"pgregory.net/rapid"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2/filtered"
)

// An indexedBatch is one of either version.
type indexedBatch struct {
	getter
	adds          map[string]func(entry) error // the ways to give a key a value
	merge         func(entry) error
	remove        func(key []byte) error
	removeRange   func(from, to []byte) error
	deferKey      func(length int) (key []byte, finish func() error)
	setRepr       func(entry) error
	contents      func() []byte
	setContents   func([]byte) error
	applyContents func([]byte) error // as those of another batch
	reset         func()
	commit, close func() error
}

func newIndexedBatch[B interface {
	comparable
	batchOf[B, O]
}, O comparable](w writers[B, O], deferKey func(B, int) ([]byte, func() error)) indexedBatch {
	b := w.indexed()
	with := func(e entry, use func(B) error) error {
		other := w.zero()
		return errors.Join(other.LogData([]byte("note"), nil), other.Set(e.key, e.value, nil), use(other))
	}
	return indexedBatch{
		getter: b, reset: b.Reset, close: b.Close, contents: b.Repr, setContents: b.SetRepr,
		applyContents: func(data []byte) error {
			other := w.zero()
			return errors.Join(other.SetRepr(data), b.Apply(other, nil))
		},
		adds: map[string]func(entry) error{
			"set":          func(e entry) error { return b.Set(e.key, e.value, nil) },
			"deferred":     func(e entry) error { return w.deferred(b, e) },
			"internal key": func(e entry) error { return w.internalKeys(b, e) },
			"apply":        func(e entry) error { return with(e, func(other B) error { return b.Apply(other, nil) }) },
		},
		merge:       func(e entry) error { return b.Merge(e.key, e.value, nil) },
		remove:      func(key []byte) error { return b.Delete(key, nil) },
		removeRange: func(from, to []byte) error { return b.DeleteRange(from, to, nil) },
		deferKey:    func(length int) ([]byte, func() error) { return deferKey(b, length) },
		setRepr:     func(e entry) error { return with(e, func(other B) error { return b.SetRepr(other.Repr()) }) },
		commit:      func() error { return b.Commit(new(O)) },
	}
}

// exact is a store whose filter has no false positives to speak of.
var exact = wholeSetup{Config: filtered.Config{FalsePositiveRate: 1e-9}}

func TestIndexedBatchEqualsModel(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w, fresh := openWhole(t, d, t.TempDir(), exact), 0
		w.wait()
		// Each case has prefixes of its own, which the filter denies until they are committed.
		const prefixes = 12
		rapid.Check(t, func(t *rapid.T) {
			first := fresh
			fresh += prefixes
			var (
				b             = w.indexed()
				stored, shown = model{}, model{} // by the store, and through the batch
				unindexed     []entry            // what SetRepr has brought, which Pebble shows only after the commit
				someKey       = rapid.Custom(func(t *rapid.T) []byte {
					return key(first+rapid.IntRange(0, prefixes-1).Draw(t, "prefix"), rapid.IntRange(0, 1).Draw(t, "version"))
				})
				someEntry = rapid.Map(someKey, func(k []byte) entry { return entry{k, fmt.Append(nil, len(shown))} })
			)
			defer func() { check(t, b.close()) }()
			reset := func() {
				b.reset()
				shown, unindexed = maps.Clone(stored), nil
			}
			actions := map[string]func(*rapid.T){
				"merge": func(t *rapid.T) {
					e := someEntry.Draw(t, "entry")
					check(t, b.merge(e))
					shown[string(e.key)] += string(e.value)
				},
				"delete": func(t *rapid.T) {
					k := someKey.Draw(t, "key")
					check(t, b.remove(k))
					delete(shown, string(k))
				},
				"delete all": func(t *rapid.T) {
					check(t, b.removeRange(prefix(first), prefix(first+prefixes)))
					clear(shown)
				},
				"read while a key is deferred": func(t *rapid.T) {
					k := someKey.Draw(t, "key")
					into, finish := b.deferKey(len(k))
					copy(into, k[:rapid.IntRange(0, len(k)).Draw(t, "written")])
					_, _, err := get(b, []byte("absent"), w.notFound)
					copy(into, k)
					check(t, errors.Join(err, finish()))
					shown[string(k)] = ""
				},
				"reset": func(*rapid.T) { reset() },
				"set its contents": func(t *rapid.T) {
					reset()
					_, _, err := get(b, []byte("absent"), w.notFound)
					unindexed = []entry{{[]byte("brought by SetRepr"), nil}}
					check(t, errors.Join(err, b.setRepr(unindexed[0])))
				},
				"commit": func(t *rapid.T) {
					check(t, b.commit())
					stored = shown
					for _, e := range unindexed {
						if found, err := w.Has(e.key); !found || err != nil {
							t.Fatalf("%s is lost: %v", e.key, err)
						}
					}
					reset()
				},
				"read": func(t *rapid.T) {
					for i := range 2 * prefixes {
						// Gets ask the filter only while that pays, so have it pay.
						for range 2 {
							_, _, _ = b.Get([]byte("absent"))
						}
						k := key(first+i/2, i%2)
						want, live := shown[string(k)]
						if value, found, err := get(b, k, w.notFound); err != nil || found != live || !bytes.Equal(value, []byte(want)) {
							t.Fatalf("Get(%s) = %q, %t, %v; want %q, %t", k, value, found, err, want, live)
						}
					}
				},
			}
			for name, add := range b.adds {
				actions[name] = func(t *rapid.T) {
					e := someEntry.Draw(t, "entry")
					check(t, add(e))
					shown[string(e.key)] = string(e.value)
				}
			}
			t.Repeat(actions)
		})
		if s := w.stats(); s.GetsSaved < uint64(fresh) {
			t.Errorf("the batches have hardly used the filter: %+v", s)
		}
	})
}

func TestIndexedBatchSavesAbsentGetsAfterAnyUse(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.wait()
		b := w.indexed()
		fill := func(lo, hi int) {
			for _, e := range numbered(lo, hi) {
				check(t, b.adds["set"](e))
			}
		}
		// Readers may share a batch that no one is changing.
		saves := func(when string, lo, hi int) {
			before := w.stats().GetsSaved
			var readers sync.WaitGroup
			for range 2 {
				readers.Go(func() {
					for i := lo; i < hi; i++ {
						if _, found, err := get(b, key(i, 0), w.notFound); found || err != nil {
							t.Errorf("%s: key %d: %t, %v", when, i, found, err)
						}
					}
				})
			}
			if readers.Wait(); w.stats().GetsSaved != before+2*uint64(hi-lo) {
				t.Errorf("%s: %d of %d Gets are saved", when, w.stats().GetsSaved-before, 2*(hi-lo))
			}
		}
		saves("empty", 0, 100)
		fill(0, 100)
		saves("filled", 100, 200)
		b.reset()
		saves("reset", 0, 100)
		check(t, b.setRepr(numbered(0, 1)[0]))
		saves("with new contents", 100, 200)
		check(t, b.commit())
		b.reset()
		fill(1000, 1100)
		saves("reused", 100, 200)
		// A deferred key counts as written once its bytes change, so it must differ from what an earlier run
		// has left in Pebble's pool of batches.
		for range 1000 {
			check(t, b.adds["deferred"](entry{key: []byte(rand.Text())}))
		}
		saves("with deferred keys", 100, 200)
		check(t, b.close())
	})
}

// The batch is large enough for its contents not to move, so its keys can be written in any order.
func TestIndexedBatchFindsKeysThatAreWrittenLate(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.wait()
		for _, n := range []int{3, 1000} {
			b, keys := w.indexed(), keysOf(0, n, 0)
			check(t, b.adds["set"](entry{[]byte("room"), bytes.Repeat([]byte(unwritten), 10_000)}))
			b.reset()
			var places [][]byte
			var finishes []func() error
			for _, k := range keys {
				into, finish := b.deferKey(len(k))
				places, finishes = append(places, into), append(finishes, finish)
			}
			for i, k := range keys {
				_, before, err := get(b, k, w.notFound)
				copy(places[i], k)
				check(t, errors.Join(err, finishes[i]()))
				w.mustLack(keysOf(5000, 5002, 0)) // which keeps Gets asking
				if _, after, err := get(b, k, w.notFound); before || !after || err != nil {
					t.Fatalf("of %d keys, %s is found: %t, and then %t, %v", n, k, before, after, err)
				}
			}
			check(t, b.close())
		}
	})
}

// Pebble can index an entry of this kind, but not read it back from the batch's contents.
func TestIndexedBatchWithAnEntryThatCannotBeRead(t *testing.T) {
	db, err := filtered.Open(t.TempDir(), &pebble.Options{Logger: quiet{}})
	check(t, err)
	check(t, db.WaitForFilter(context.Background()))
	b, odd := db.NewIndexedBatch(), pebble.MakeInternalKey([]byte("a"), 0, pebble.InternalKeyKindSetWithDelete)
	check(t, b.AddInternalKey(&odd, nil, nil))
	for _, k := range []string{"b", "c", "d"} {
		_, before, err := get(b, []byte(k), pebble.ErrNotFound)
		check(t, errors.Join(err, b.Set([]byte(k), nil, nil)))
		if _, after, err := get(b, []byte(k), pebble.ErrNotFound); before || !after || err != nil {
			t.Errorf("%s is found: %t, and then %t, %v", k, before, after, err)
		}
	}
	check(t, errors.Join(b.Close(), db.Close()))
}

func TestIndexedBatchInDoubtStopsAsking(t *testing.T) {
	eachVersion(t, func(t *testing.T, d driver) {
		w := openWhole(t, d, t.TempDir(), exact)
		w.wait()
		mustFind := func(b indexedBatch, k []byte, after string) {
			w.mustLack(keysOf(5000, 5002, 0)) // which keeps Gets asking
			if _, found, err := get(b, k, w.notFound); !found || err != nil {
				t.Errorf("after %s, the batch lacks its own key: %v", after, err)
			}
			check(t, b.close())
		}
		for name, contents := range map[string]func(indexedBatch) []byte{
			"SetRepr":           func(b indexedBatch) []byte { return b.contents() },
			"a refused SetRepr": func(indexedBatch) []byte { return nil },
		} {
			b, k := w.indexed(), []byte(rand.Text())
			into, finish := b.deferKey(len(k))
			_ = b.setContents(contents(b))
			_, _, err := get(b, []byte("absent"), w.notFound)
			copy(into, k)
			check(t, errors.Join(err, finish()))
			mustFind(b, k, name)
		}

		// The entry that is cut short lacks just as many bytes as the next one has.
		whole, next := w.indexed(), entry{key(1, 0), nil}
		check(t, whole.adds["set"](entry{key(0, 0), make([]byte, 100)}))
		cut := bytes.Clone(whole.contents())
		check(t, whole.close())
		b := w.indexed()
		if b.applyContents(cut[:len(cut)-len(next.key)-3]) == nil {
			t.Fatal("a batch that is cut short was applied")
		}
		check(t, b.adds["set"](next))
		mustFind(b, next.key, "a failed Apply")
	})
}

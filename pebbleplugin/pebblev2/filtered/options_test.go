package filtered

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

func TestThisPebbleHasNoUnknownMethod(t *testing.T) {
	if err := unknownMethod(); err != nil {
		t.Error(err)
	}
}

func TestUnknownMethodMakesTheFilterStandAside(t *testing.T) {
	defer func(old func() error) { unknownMethod = old }(unknownMethod)
	unknownMethod = func() error {
		return storefilter.CheckMethods(reflect.TypeFor[*pebble.DB](), strings.Fields(harmlessMethods))
	}
	db, err := Open(t.TempDir(), nil)
	if err != nil {
		t.Fatal(err)
	}
	if err := db.pebbleDB.Set([]byte("around"), nil, nil); err != nil {
		t.Fatal(err)
	}
	if err := db.WaitForFilter(t.Context()); err == nil || !strings.Contains(err.Error(), "Apply") || !db.MayContain([]byte("around")) {
		t.Error(err)
	}
	if err := db.Close(); err != nil {
		t.Error(err)
	}
}

// The health check of WithFSDefaults calls the listener that its options have.
func TestSlowDiskFindsACallback(t *testing.T) {
	o := &pebble.Options{EventListener: &pebble.EventListener{}}
	o.WithFSDefaults()
	db, err := Open(t.TempDir(), o)
	if err != nil || db.Close() != nil || o.EventListener.DiskSlow == nil {
		t.Errorf("%v, or else a slow disk would crash the program", err)
	}
}

func TestFlushWithNothingToWriteHasNotFailed(t *testing.T) {
	for err, failed := range map[error]bool{nil: false, errors.New("pebble: empty table"): false, errors.New("no room"): true} {
		if got := describeFlush(pebble.FlushInfo{Err: err}).Failed; got != failed {
			t.Errorf("a flush that ends with %v has failed: %t", err, got)
		}
	}
}

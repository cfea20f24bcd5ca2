package filtered

import (
	"testing"

	"github.com/cockroachdb/pebble/v2"
)

func TestThisPebbleHasNoUnknownMethod(t *testing.T) {
	if err := unknownMethod(); err != nil {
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

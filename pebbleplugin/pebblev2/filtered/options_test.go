package filtered

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2"
)

func TestOnlyASoundFlushOfMemtablesMovesTheMark(t *testing.T) {
	output := []pebble.TableInfo{{LargestSeqNum: 70}, {LargestSeqNum: 50}}
	for _, c := range []struct {
		info pebble.FlushInfo
		want uint64
	}{
		{pebble.FlushInfo{Output: output}, 70},
		{pebble.FlushInfo{Output: output, Ingest: true}, 0},
		{pebble.FlushInfo{Output: output, Err: errors.New("no room")}, 0},
	} {
		if got := flushedUpTo(c.info); got != c.want {
			t.Errorf("%+v gives %d", c.info, got)
		}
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

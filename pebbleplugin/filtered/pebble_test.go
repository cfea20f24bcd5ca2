package filtered

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble"
)

// The dating of generations rests on this. The page docs/design.md lists all that we assume of Pebble.
func TestFlushEndComesWithTheShorterQueue(t *testing.T) {
	var (
		db              *pebble.DB
		flushed, listed atomic.Int64
	)
	db, err := pebble.Open(t.TempDir(), &pebble.Options{
		Logger: &journal{Logger: pebble.DefaultLogger}, DisableAutomaticCompactions: true,
		EventListener: &pebble.EventListener{FlushEnd: func(info pebble.FlushInfo) {
			time.Sleep(5 * time.Millisecond) // in which no one may see the shorter queue
			tables, _ := store{db: db}.list()
			listed.Store(int64(len(tables)))
			flushed.Add(int64(info.Input))
		}},
	})
	check(t, err)
	defer func() { check(t, db.Close()) }()
	for i := range int64(5) {
		check(t, db.Set(secret(int(i)), nil, pebble.NoSync))
		_, err := db.AsyncFlush()
		check(t, err)
		var lookers sync.WaitGroup
		for range 2 {
			lookers.Go(func() {
				for length := 2; length > 1; {
					length = store{db: db}.QueueLength()
				}
				if flushed.Load() != i+1 || listed.Load() != i+1 {
					t.Errorf("the queue is empty after %d flushes, but FlushEnd has told of %d, and seen %d tables", i+1, flushed.Load(), listed.Load())
				}
			})
		}
		lookers.Wait()
	}
}

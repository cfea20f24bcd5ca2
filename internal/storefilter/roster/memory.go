package roster

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/graveyard-filter/graveyard/internal/budget"
)

// An Allowance is the memory that all the store filters of a process have for sorting hashes.
//
// Reconcilers wait their turn for one half. Collectors have the other, and give up sooner than wait,
// since the store's flush or compaction would wait with them. So neither can starve the other.
type Allowance struct {
	Half        int64 // bytes
	Collectors  *semaphore.Weighted
	reconcilers *semaphore.Weighted
}

// NewAllowance returns an allowance of so many bytes.
func NewAllowance(bytes int64) *Allowance {
	return &Allowance{bytes / 2, semaphore.NewWeighted(bytes / 2), semaphore.NewWeighted(bytes / 2)}
}

// Sorting returns the allowance of this process.
var Sorting = sync.OnceValue(func() *Allowance { return NewAllowance(budget.Sorting()) })

// With runs a reconciler's work, which takes about so many bytes, once those are free. While it waits, it
// calls proceed now and then, and gives up if that fails.
func (a *Allowance) With(bytes int64, proceed, work func() error) error {
	bytes = min(bytes, a.Half)
	if bytes == 0 {
		return work()
	}
	if err := a.await(bytes, proceed); err != nil {
		return err
	}
	defer a.reconcilers.Release(bytes)
	return work()
}

func (a *Allowance) await(bytes int64, proceed func() error) error {
	if a.reconcilers.TryAcquire(bytes) {
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	granted := make(chan struct{})
	go func() { // which keeps our place in the queue
		if a.reconcilers.Acquire(ctx, bytes) != nil {
			return
		}
		select {
		case granted <- struct{}{}:
		case <-ctx.Done():
			a.reconcilers.Release(bytes)
		}
	}()
	for {
		select {
		case <-granted:
			return nil
		case <-time.After(20 * time.Millisecond):
			if err := proceed(); err != nil {
				return err
			}
		}
	}
}

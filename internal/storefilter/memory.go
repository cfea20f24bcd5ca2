package storefilter

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/graveyard-filter/graveyard/internal/budget"
)

// An allowance is the memory that all the filters of a process have for sorting and building.
//
// Reconcilers wait their turn for one half. Collectors have the other, and give up sooner than wait,
// since the store's flush or compaction would wait with them. So neither can starve the other.
type allowance struct {
	half                    int64
	reconcilers, collectors *semaphore.Weighted
}

func newAllowance(bytes int64) *allowance {
	return &allowance{bytes / 2, semaphore.NewWeighted(bytes / 2), semaphore.NewWeighted(bytes / 2)}
}

var sorting = sync.OnceValue(func() *allowance { return newAllowance(budget.Sorting()) })

// with runs a reconciler's work, which takes about so many bytes, once those are free.
func (a *allowance) with(ctx context.Context, bytes int64, work func() error) error {
	if bytes = min(bytes, a.half); bytes > 0 {
		if err := a.reconcilers.Acquire(ctx, bytes); err != nil {
			return err
		}
		defer a.reconcilers.Release(bytes)
	}
	return work()
}

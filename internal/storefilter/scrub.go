package storefilter

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/graveyard-filter/graveyard/internal/segments"
)

// A segment of the mirror is verified when it is first used. But its pages can be evicted later, and come back from
// the disk with rot in them, and the filter would then deny stored keys. So while the filter is denying keys, the
// scrubber checks the mirror's file again and again.
const (
	// A pass over the file takes passTime, or a second for each scrubBytesPerSecond if that is longer.
	passTime            = 10 * time.Second
	scrubBytesPerSecond = 50 << 20
	// The scrubber does a part of a pass in each scrubStep.
	scrubStep = 250 * time.Millisecond
)

// A scrubber is how lookups tell the scrubbing goroutine that they have denied a key.
type scrubber struct {
	denied atomic.Bool // since its last step
	wake   signal
}

// noteDenial must follow each "no". It writes shared memory only once in a step.
func (s *scrubber) noteDenial() {
	if !s.denied.Load() {
		s.denied.Store(true)
		s.wake.send()
	}
}

// scrub is the scrubber's goroutine. A whole pass follows each denial, and it does nothing otherwise.
func (f *Filter) scrub(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-f.scrubber.wake:
			f.scrubWhileDenying(ctx)
		}
	}
}

func (f *Filter) scrubWhileDenying(ctx context.Context) {
	steps := time.NewTicker(scrubStep)
	defer steps.Stop()
	var (
		mirror     *segments.View
		next, owed int // the segment to check next, and how many must be checked after the latest denial
	)
	for {
		denied, served := f.scrubber.denied.Swap(false), f.status.served.Load()
		if served == nil {
			return
		}
		if served != mirror {
			mirror, next, owed = served, 0, 0
		}
		if denied {
			owed = mirror.Len()
		}
		if owed == 0 {
			return
		}
		n := min(segmentsPerStep(mirror.Len(), mirror.Geometry().SegmentBytes()), owed)
		mirror.Verify(next, min(next+n, mirror.Len()))
		mirror.Verify(0, next+n-mirror.Len()) // those past the end, if any
		next, owed = (next+n)%mirror.Len(), owed-n
		if mirror.Fault() != nil { // the damaged segment answers "maybe" already
			f.signals.urgent.send()
		}
		select {
		case <-ctx.Done():
			return
		case <-steps.C:
		}
	}
}

func segmentsPerStep(segments, segmentBytes int) int {
	const stepsPerPass, stepsPerSecond = int(passTime / scrubStep), int(time.Second / scrubStep)
	return min((segments+stepsPerPass-1)/stepsPerPass, scrubBytesPerSecond/stepsPerSecond/segmentBytes)
}

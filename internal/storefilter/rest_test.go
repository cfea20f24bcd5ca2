package storefilter

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/graveyard-filter/graveyard/internal/test/simfs"
)

// The clock is synctest's, so these times are exact.
func TestRoundWaitsOutABusyStoreWithinLimits(t *testing.T) {
	const deadline, quiet = 30 * time.Second, 2 * time.Second
	for name, c := range map[string]struct {
		busyFor, urgentAt time.Duration
		piled             uint64
		want              time.Duration
	}{
		"a short compaction": {busyFor: 5 * time.Second, want: 5*time.Second + quiet},
		"an endless load":    {busyFor: time.Hour, want: deadline},
		"scarce generations": {busyFor: time.Hour, urgentAt: 3 * time.Second, want: 3 * time.Second},
		"too many rosters":   {busyFor: time.Hour, piled: busyBytes + 1, want: 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := unadopted().unstarted(t, simfs.New())
			s.JobBegan(1)
			defer time.AfterFunc(c.busyFor, func() { s.JobEnded(1) }).Stop()
			if c.urgentAt > 0 {
				time.AfterFunc(c.urgentAt, s.signals.urgent.send)
			}
			began := time.Now()
			newReconciler(s.Filter).outwaitStore(context.Background(), began.Add(deadline), quiet, s.site.Written()-c.piled, s.signals.urgent)
			if took := time.Since(began); took != c.want {
				t.Errorf("with %s, the round has waited for %v, want %v", name, took, c.want)
			}
		})
	}
}

func TestDenialStaysUrgent(t *testing.T) {
	var s signals
	s.init()
	for _, doubted := range []bool{false, true} {
		s.doubted.Store(doubted)
		s.urgent.send()
		if s.dropUrgent(); (len(s.urgent) > 0) != doubted {
			t.Errorf("doubted is %t, and %d rounds are urgent", doubted, len(s.urgent))
		}
	}
}

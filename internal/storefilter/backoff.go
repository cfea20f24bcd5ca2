package storefilter

import "time"

// A backoff spaces out the tries of something that keeps failing.
//
// A try that costs next to nothing comes again within two seconds, so that the end of a fault is
// soon noticed. After each costly one the pause is three times as long, up to an hour. So a fault
// that lasts does not have us write or read the same bytes over and over.
type backoff struct {
	failures, costly int
	until            time.Time
}

const (
	minRetry, maxCheapRetry  = 5 * time.Millisecond, 2 * time.Second
	minCostlyRetry, maxRetry = time.Second, time.Hour
	// A try that takes longer than this is costly, even if it writes nothing.
	cheapTry = 250 * time.Millisecond
)

// fail notes a try that has failed. The first two costly ones count as cheap: most faults pass at once.
func (b *backoff) fail(costly bool) {
	pause := min(minRetry<<min(b.failures, 20)-minRetry, maxCheapRetry)
	if b.failures++; costly {
		b.costly++
	}
	if costly && b.costly > 2 {
		pause = minCostlyRetry
		for range b.costly - 3 {
			pause = min(3*pause, maxRetry)
		}
	}
	b.until = time.Now().Add(pause)
}

// pause returns how long the next try must still wait.
func (b *backoff) pause() time.Duration { return time.Until(b.until) }

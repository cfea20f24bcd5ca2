package pace

import "time"

// A Backoff spaces out the tries of something that keeps failing. Its zero value has seen no failure.
//
// A try that costs next to nothing comes again within two seconds, so that the end of a fault is
// soon noticed. After each costly one the pause is three times as long, up to an hour. So a fault
// that lasts does not have us write or read the same bytes over and over.
type Backoff struct {
	Failures, Costly int       // the tries that have failed, and the costly ones among them
	Until            time.Time // the end of the pause after the last
}

const (
	minRetry, maxCheapRetry  = 5 * time.Millisecond, 2 * time.Second
	minCostlyRetry, maxRetry = time.Second, time.Hour

	// CheapTry is how long a try may take and not count as costly, provided that it writes nothing.
	CheapTry = 250 * time.Millisecond
)

// Fail returns the backoff after one more try has failed.
func (b Backoff) Fail(now time.Time, costly bool) Backoff {
	pause := min(minRetry<<min(b.Failures, 20)-minRetry, maxCheapRetry)
	b.Failures++
	if costly {
		b.Costly++
	}
	if costly && b.Persists() {
		pause = minCostlyRetry
		for range b.Costly - 3 {
			pause = min(3*pause, maxRetry)
		}
	}
	b.Until = now.Add(pause)
	return b
}

// Persists reports whether more than two costly tries have failed. The first two get the pause of a cheap one,
// as most faults pass at once.
func (b Backoff) Persists() bool { return b.Costly > 2 }

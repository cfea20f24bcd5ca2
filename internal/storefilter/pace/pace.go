// Package pace decides when the store filter's reconciler next works. It has no clock, no goroutine and no
// I/O: its functions go from what has happened to a time. The scripts in testdata show every rule.
//
// # Terms
//
// A round brings the filter up to date with the store's tables. It can take long, and makes files.
//
// A survey only lists the tables, and removes the rosters that no one needs. It is quick, and keeps the
// folder small between rounds and during them. Each round begins with one.
//
// The rest is the least time from one round to the next, unless someone needs a round sooner.
package pace

import "time"

const (
	// The rest is restFactor times as long as the last round took, from minRest to maxRest. That bounds the
	// rounds' share of the processor, and more tables come and go unread meanwhile.
	restFactor       = 30
	minRest, maxRest = 50 * time.Millisecond, 10 * time.Second

	// During a load, most tables that a round would find are soon gone again. So the round is put off until the
	// store has been quiet for a part of the rest, but by no more than busyRests rests in all.
	busyRests = 4

	// calm is the least time from Open, or a change of the tables, to a round that no one needs. A
	// program that is done with a store may remove it at once, and we must not create files in it then.
	calm = 100 * time.Millisecond

	// awaitedRetry is the pause after a cheap failure while someone is waiting for the filter.
	awaitedRetry = 100 * time.Millisecond

	// The time between surveys is surveyFactor times as long as the last one took, and at least minSurveyGap.
	surveyFactor = 200
	minSurveyGap = time.Second
)

// Never is the time of work that nothing calls for.
var Never = time.Unix(1<<40, 0)

// An Outcome says how a round has ended.
type Outcome int

// The outcomes.
const (
	NotRun       Outcome = iota // there has been no round yet
	Done                        // the filter is up to date
	Blocked                     // by an obstacle, which only a change of the tables can remove
	FailedCheap                 // and wasted no write
	FailedCostly                // and what it wrote may be of no use
	Interrupted                 // for the sake of a round that should begin at once
)

// A History is what pacing remembers of the rounds so far.
type History struct {
	outcome  Outcome
	ended    time.Time
	took     time.Duration
	failures Backoff // of the rounds that have failed in a row
}

// Opened returns the history of a store that has just been opened.
func Opened(now time.Time) History { return History{ended: now} }

// After returns the history after one more round.
func (h History) After(outcome Outcome, began, ended time.Time) History {
	h.outcome, h.ended, h.took = outcome, ended, ended.Sub(began)
	switch outcome {
	case Done, Blocked:
		h.failures = Backoff{}
	case FailedCheap, FailedCostly:
		h.failures = h.failures.Fail(ended, outcome == FailedCostly)
	}
	return h
}

// Failing reports whether a round has failed, and none has got through since.
func (h History) Failing() bool { return h.failures.Failures > 0 }

// Events are what has happened since the last round began.
type Events struct {
	Changed   time.Time // when the tables first changed; zero if they have not
	BusyUntil time.Time // when the last flush or compaction ended; Never if one is running

	Awaited bool // someone is waiting for the filter
	Urgent  bool // generations are scarce, a key was denied, or the filter is behind as the store opens
	Crowded bool // the rosters of tables that are gone take much room
	Faulty  bool // the mirror is damaged, or the folder is out of reach
	Starved bool // the store is running out of disk
}

// NextRound returns when the next round is due. That may be in the past.
func (h History) NextRound(e Events) time.Time {
	switch {
	case e.Starved || h.outcome == Interrupted:
		return h.ended
	case h.outcome == FailedCheap || h.outcome == FailedCostly:
		return h.retry(e.Awaited)
	case e.Awaited || e.Faulty || (e.Urgent || e.Crowded) && h.outcome != Blocked:
		return h.ended
	case h.outcome == NotRun:
		return h.ended.Add(calm)
	case e.Changed.IsZero():
		return Never
	}
	rest := min(max(restFactor*h.took, minRest), maxRest)
	earliest := latest(h.ended.Add(rest), e.Changed.Add(calm))
	quiet, deadline := e.BusyUntil.Add(rest/busyRests), h.ended.Add(busyRests*rest)
	if quiet.After(deadline) {
		return latest(earliest, deadline)
	}
	return latest(earliest, quiet)
}

// retry returns when to try again after a round that has failed. Someone who is waiting shortens only the pause
// after a cheap one.
func (h History) retry(awaited bool) time.Time {
	pause := h.failures.Until.Sub(h.ended)
	if h.failures.Failures > 2 {
		pause = max(pause, min(restFactor*h.took, maxRest))
	}
	if awaited && !h.failures.Persists() {
		pause = min(pause, max(awaitedRetry, h.took))
	}
	return h.ended.Add(pause)
}

// NextSurvey returns when a survey is due, given when the last one began and ended. Changed says that the tables
// have changed since it began, and piled that many new rosters have been written.
func NextSurvey(began, ended time.Time, changed, piled bool) time.Time {
	switch {
	case piled:
		return ended
	case changed:
		return ended.Add(max(surveyFactor*ended.Sub(began), minSurveyGap))
	}
	return Never
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

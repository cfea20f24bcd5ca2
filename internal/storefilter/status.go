package storefilter

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/logbook"
)

// A Cause is why the filter stands aside, in a word. The page docs/operating.md explains each.
type Cause = string

const (
	causeCatchingUp  Cause = "catching_up"
	causeAwaitsFlush Cause = "awaits_flush"
	causeNoRoom      Cause = "no_room"
	causeFault       Cause = "fault"
	causeObstacle    Cause = "obstacle"
	causeMismatch    Cause = "mismatch"
	causeOff         Cause = "off"
	causeClosed      Cause = "closed"
)

// Causes lists them all.
var Causes = []Cause{causeCatchingUp, causeAwaitsFlush, causeNoRoom, causeFault, causeObstacle, causeMismatch, causeOff, causeClosed}

// status says whether the filter is in use, and why not. It is in use while a mirror is served and the
// generations are not blind. Every change of either passes through here, to be timed and logged.
type status struct {
	served  atomic.Pointer[segments.View] // the mirror; nil while it cannot be trusted
	doubted atomic.Bool                   // a key was denied, so nothing in the folder can be trusted
	binding binding.Progress

	mu           sync.Mutex // writes can need it, so it is never held during a call of anything else
	stats        Stats      // its Reason and Cause say why no mirror is served, if none is
	blind, ended bool
	since        time.Time // up to which TimeAside is counted
	book         logbook.Book

	log     func(line string)
	logging sync.Mutex // keeps the lines in order; no Get or write waits for it
}

func (s *status) init(log func(string)) {
	s.log, s.since = log, time.Now()
	s.stats.Reason, s.stats.Cause = "it is catching up with the store's tables", causeCatchingUp
}

func (s *status) update(change func(*Stats)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.stats)
}

// change makes a change that may put the filter in use, or aside. It does nothing after end.
func (s *status) change(change func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changeLocked(change)
}

func (s *status) changeLocked(change func(now time.Time)) {
	if s.ended {
		return
	}
	now, wasInUse := time.Now(), s.stats.InUse
	if !wasInUse {
		s.stats.TimeAside += now.Sub(s.since)
	}
	s.since = now
	change(now)
	s.stats.InUse = s.served.Load() != nil && !s.blind
	switch {
	case s.stats.InUse:
		s.book.Back()
	case wasInUse && !s.ended:
		s.stats.TimesAside++
	}
}

// read returns the figures as of now.
func (s *status) read() (stats Stats, hasMirror bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changeLocked(func(time.Time) {})
	return s.stats, s.served.Load() != nil
}

func (s *status) setBlind(blind bool) { s.change(func(time.Time) { s.blind = blind }) }

// serve gives lookups a mirror, unless the folder is doubted.
func (s *status) serve(mirror *segments.View) {
	s.change(func(time.Time) {
		if !s.doubted.Load() {
			s.served.Store(mirror)
		}
	})
}

// standAside takes the mirror from lookups.
func (s *status) standAside(why error, c Cause) {
	s.change(func(now time.Time) {
		s.withdraw(why, c)
		if c != causeCatchingUp {
			s.book.Aside(c, s.stats.Reason, now)
		}
	})
}

// doubt is standAside for a key that was wrongly denied. That is always logged, and counts even after end.
func (s *status) doubt(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.doubted.Store(true)
	s.changeLocked(func(time.Time) { s.withdraw(why, causeMismatch) })
	s.book.AsideAlways(causeMismatch, why.Error())
}

// end stands aside for good. That is the user's wish, so it is neither counted nor logged.
func (s *status) end(why error, c Cause) {
	s.change(func(time.Time) {
		s.withdraw(why, c)
		s.ended = true
	})
}

func (s *status) withdraw(why error, c Cause) {
	s.served.Store(nil)
	s.stats.Reason, s.stats.Cause = why.Error(), c
	if c == causeFault || c == causeNoRoom || c == causeMismatch {
		s.stats.LastFault = s.stats.Reason
	}
}

// writeLog gives the log the lines that are due. The caller must hold no lock that a Get or a write needs.
func (s *status) writeLog() {
	s.logging.Lock()
	s.writeLogAndUnlock()
}

// tryWriteLog is writeLog for a Get, which must not wait for another goroutine's line. The reconciler writes what it leaves.
func (s *status) tryWriteLog() {
	if s.logging.TryLock() {
		s.writeLogAndUnlock()
	}
}

func (s *status) writeLogAndUnlock() {
	defer s.logging.Unlock()
	s.mu.Lock()
	lines := s.book.Take(time.Now())
	s.mu.Unlock()
	for _, line := range lines {
		if s.log != nil {
			s.log(line)
		}
	}
}

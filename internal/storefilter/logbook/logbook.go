// Package logbook decides which lines the store filter writes to its store's log: one when it stands aside
// for a trouble, and one when it is back. It has no clock and no lock, and writes nothing itself.
package logbook

import (
	"fmt"
	"strings"
	"time"
)

// A filter that flaps gets a burst of so many pairs of lines, and then one pair in each interval.
const (
	burst    = 3
	interval = 10 * time.Minute
)

// A Book holds lines until they are taken. Its zero value is ready.
type Book struct {
	lines []string

	toldAside bool      // the last line says that the filter stands aside
	untold    string    // the present trouble, if its line is held back
	skipped   int       // the troubles that have come and gone without a line
	paidUntil time.Time // each line for a trouble moves this on by an interval
}

// Aside says that the filter stands aside. It says nothing new while the last line still holds.
func (b *Book) Aside(cause, reason string, now time.Time) {
	if !b.toldAside {
		b.untold = describe(cause, reason)
		b.tellIfDue(now)
	}
}

// AsideAlways is Aside for a trouble that is too grave and too rare to hold back.
func (b *Book) AsideAlways(cause, reason string) { b.tell(describe(cause, reason)) }

// Back says that the filter is in use.
func (b *Book) Back() {
	if b.toldAside {
		b.lines = append(b.lines, "graveyard: the filter is back in use")
	}
	if b.untold != "" {
		b.skipped++
	}
	b.toldAside, b.untold = false, ""
}

// Take returns the lines that are due. A trouble that was held back gets its line here, if it lasts.
func (b *Book) Take(now time.Time) []string {
	b.tellIfDue(now)
	lines := b.lines
	b.lines = nil
	return lines
}

func describe(cause, reason string) string {
	return fmt.Sprintf("graveyard: the filter stands aside (%s): %s", cause, strings.ReplaceAll(reason, "\n", "; "))
}

func (b *Book) tellIfDue(now time.Time) {
	if b.paidUntil.Before(now) {
		b.paidUntil = now
	}
	if b.untold != "" && b.paidUntil.Sub(now) <= (burst-1)*interval {
		b.paidUntil = b.paidUntil.Add(interval)
		b.tell(b.untold)
	}
}

func (b *Book) tell(line string) {
	if b.skipped > 0 {
		line += fmt.Sprintf(" (it has stood aside %d more times since the last line)", b.skipped)
	}
	b.lines = append(b.lines, line)
	b.toldAside, b.untold, b.skipped = true, "", 0
}

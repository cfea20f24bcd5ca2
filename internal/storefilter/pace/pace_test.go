package pace

import (
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

var outcomes = map[string]Outcome{"done": Done, "blocked": Blocked, "failed": FailedCheap, "failed-costly": FailedCostly, "interrupted": Interrupted}

// All times in the scripts are since Open.
func TestScripts(t *testing.T) {
	opened := time.Unix(1e9, 0)
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		h := Opened(opened)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			at := func(name string) time.Time {
				if !d.HasArg(name) {
					return time.Time{}
				}
				var text string
				d.ScanArgs(t, name, &text)
				if text == "never" {
					return Never
				}
				since, err := time.ParseDuration(text)
				testkit.Check(t, err)
				return opened.Add(since)
			}
			show := func(due time.Time) string {
				if due.Equal(Never) {
					return "never"
				}
				return due.Sub(opened).String()
			}
			switch d.Cmd {
			case "next":
				return show(h.NextRound(Events{
					Changed: at("changed"), BusyUntil: at("busy-until"), Awaited: d.HasArg("awaited"), Urgent: d.HasArg("urgent"),
					Crowded: d.HasArg("crowded"), Faulty: d.HasArg("faulty"), Starved: d.HasArg("starved"),
				}))
			case "survey":
				return show(NextSurvey(at("from"), at("to"), d.HasArg("changed"), d.HasArg("piled")))
			}
			// The command is the outcome of a round. It prints when the next is due, if nothing happens.
			times, due := 1, []string(nil)
			if d.HasArg("times") {
				d.ScanArgs(t, "times", &times)
			}
			for range times {
				h = h.After(outcomes[d.Cmd], at("from"), at("to"))
				due = append(due, show(h.NextRound(Events{})))
			}
			return strings.Join(due, " ")
		})
	})
}

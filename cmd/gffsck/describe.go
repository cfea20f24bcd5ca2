package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/recovery"
)

// describe tells a person what is wrong where, what was done, and what to do next.
func describe(o outcome, repairing bool) string {
	const mostFindings = 20
	var b strings.Builder
	line := func(text string) { b.WriteString("  " + text + "\n") }

	fmt.Fprintf(&b, "%s: %s", o.File, o.Status)
	if o.Status == statuses[exitSound] {
		fmt.Fprintf(&b, ", %s in %s", cli.Count(o.Len, "key"), cli.Count(o.Segments, "segment"))
	}
	b.WriteString("\n")

	shown := o.Findings[:min(len(o.Findings), mostFindings)]
	for i, f := range shown {
		line(f.Where + ": " + f.What)
		switch {
		case f.Kind == recovery.PendingLog && repairing && o.Refusal == "":
			line("  replayed")
		case !o.Repaired && (i+1 == len(shown) || shown[i+1].Kind != f.Kind):
			line("  " + f.Advice)
		}
	}
	if more := len(o.Findings) - len(shown); more > 0 {
		line(fmt.Sprintf("and %d more, which --json lists", more))
	}

	if o.Refusal != "" {
		line("nothing was changed: " + o.Refusal)
	}
	if o.Rebuilt > 0 {
		line(cli.Count(o.Rebuilt, "segment") + " rebuilt from the keys")
	}
	if o.Unlisted > 0 {
		line(cli.Count(o.Unlisted, "fingerprint") + " kept that the keys lack: their deletes were lost, or else the list is incomplete")
	}
	if o.Lost > 0 {
		line(cli.Count(o.Lost, "segment") + ` marked lost, where every answer is "maybe"`)
	}
	if o.Backup != "" {
		line("the old file is kept as " + o.Backup)
	} else if o.Repaired {
		line("the filter was built again from its rosters")
	}
	if next := nextStep(o); next != "" {
		line("next: " + next)
	}
	return b.String()
}

func nextStep(o outcome) string {
	has := func(kinds ...recovery.Kind) bool {
		return slices.ContainsFunc(o.Findings, func(f recovery.Finding) bool { return slices.Contains(kinds, f.Kind) })
	}
	plain, withKeys := "gffsck --repair "+o.File, "gffsck --repair --keys KEYS "+o.File
	switch {
	case o.Repaired && o.Lost == 0:
		return ""
	case o.Repaired:
		return withKeys
	case has(recovery.NoHeader):
		return "gfilter build --force " + o.File + " KEYS"
	case has(recovery.BadLog, recovery.BadCount):
		return withKeys + ", or without the keys gffsck --repair --force " + o.File
	case has(recovery.BadSegments):
		return withKeys + ", or without the keys " + plain
	case !o.Sound():
		return plain
	case has(recovery.LostSegments):
		return withKeys
	}
	return ""
}

package grid

import "fmt"

// A Policy decides where a grid's free slots lie.
type Policy int

// The policies. The rules below say what each one does.
const (
	Adaptive Policy = iota
	NoTombstones
	NoRedistribution
	AmortizedClean
	BetweenRuns
	CleanUp
	Graveyard

	// Policies is the number of policies.
	Policies
)

// Valid reports whether p is one of the policies.
func (p Policy) Valid() bool { return 0 <= p && p < Policies }

func (p Policy) String() string {
	if !p.Valid() {
		return fmt.Sprintf("Policy(%d)", int(p))
	}
	return rules[p].name
}

// TidiesOnLookup reports whether lookups should be followed by [Editor.Tidy].
func (p Policy) TidiesOnLookup() bool { return rules[p].afterRead != nil }

// Tuning holds a policy's numbers. With x = 1/(1-load), a grid has slots/x
// free slots, so Window and Density are fractions of those.
type Tuning struct {
	// Window is the number of changes between redistributions, per free slot.
	Window float64
	// Threshold is the mean shift, in slots, that the changes of a window must
	// reach for its redistribution to take place.
	Threshold float64
	// Density is the share of the free slots that evenGaps lays as tombstones.
	Density float64
	// Bias is how many slots further a two-way add looks to the left than to the
	// right, per slot of its line's offset.
	Bias float64
}

// A rule is all that sets one policy apart from the others.
type rule struct {
	name string
	Tuning
	twoWay      bool                                        // adds may take a free slot on their left
	afterDelete func(e *Editor, t Grid, line, hole int) int // returns the slots it shifted
	afterRead   func(e *Editor, t Grid, bucket int)
	gaps        gapRule // nil: never redistribute
}

// paper is a redistribution every slots/4x changes, with slots/2x tombstones.
var paper = Tuning{Window: 0.25, Density: 0.5}

// adaptive comes from "gfbench sweep". Beside
// two-way reuse, a redistribution costs more than it saves until shifts run to
// thousands of slots.
var adaptive = Tuning{Window: 1, Threshold: 3000, Density: 0.5, Bias: 2}

var rules = [Policies]rule{
	Adaptive:         {name: "Adaptive", twoWay: true, Tuning: adaptive, gaps: evenGaps},
	NoTombstones:     {name: "NoTombstones", afterDelete: (*Editor).pullBack},
	NoRedistribution: {name: "NoRedistribution"},
	AmortizedClean:   {name: "AmortizedClean", afterRead: (*Editor).cleanAhead},
	BetweenRuns:      {name: "BetweenRuns", Tuning: paper, gaps: keepOneGap},
	CleanUp:          {name: "CleanUp", Tuning: paper, gaps: gapAfterEachRun},
	Graveyard:        {name: "Graveyard", Tuning: paper, gaps: evenGaps},
}

// A gapRule returns how many free slots to leave between two runs. Where the
// second run's home is further on than that, it goes to its home.
type gapRule func(b boundary) int

// A boundary describes the place between two runs to a gapRule.
type boundary struct {
	had   int // free slots that were there
	room  int // slots by which the second run can move before it is a line from home
	marks int // evenly spread marks that lie between the two runs' homes
}

func noGaps(boundary) int       { return 0 }
func keepOneGap(b boundary) int { return min(b.had, 1) }
func evenGaps(b boundary) int   { return b.marks }

// gapAfterEachRun spends free slots only near where they are. A nearly full
// grid has far fewer of them than runs, and its first runs would take them all.
func gapAfterEachRun(b boundary) int { return min(max(b.room, 0), 1) }

// cleanAhead removes the tombstones that a read of a bucket has to step over,
// if there are any, and with them those in the rest of that cluster.
func (e *Editor) cleanAhead(t Grid, bucket int) {
	const maxChunk = 64 // lines
	first, last, ok := t.runOf(bucket)
	if !ok {
		return
	}
	first = max(first, t.w.home(bucket))
	if first >= last || t.remainder(first) != 0 {
		return
	}
	from := bucket >> 6
	to := from + 1
	for to < min(from+maxChunk, t.Lines()) && t.line(to).offset() > 0 {
		to++
	}
	e.redistribute(t, from, to, noGaps)
}

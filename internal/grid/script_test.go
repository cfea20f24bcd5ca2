package grid

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"
)

// draw prints a grid, a line to a row. A slot shows as its bucket and its
// remainder (a for 1, b for 2, ...), as † if it is a tombstone, and as · if it
// is free otherwise.
func draw(t Grid) string {
	if _, err := t.Check(); err != nil {
		return fmt.Sprintf("%x", t.data)
	}
	cells := make([]string, t.Slots())
	gap := 0
	for r := range t.runs(0, t.Lines()) {
		for slot := max(gap, t.w.home(r.bucket)); slot < r.first; slot++ {
			cells[slot] = "†"
		}
		for slot := r.first; slot <= r.last; slot++ {
			cells[slot] = fmt.Sprintf("%d%c", r.bucket, 'a'+(t.remainder(slot)-1)%26)
		}
		gap = r.last + 1
	}
	var b strings.Builder
	for i := range t.Lines() {
		fmt.Fprintf(&b, "offset %+d |", t.line(i).offset())
		for _, c := range cells[i*t.w.slots:][:t.w.slots] {
			if c == "" {
				c = "·"
			}
			fmt.Fprintf(&b, "%5s", c)
		}
		b.WriteByte('\n')
	}
	return b.String()
}

// TestScripts runs the files in testdata. Run it with -rewrite to renew their
// drawings. The commands are:
//
//	new POLICY LINES   an empty grid of 16 slots a line, so that home = bucket/4
//	policy POLICY      go on under another policy
//	add ENTRY...       an entry is a bucket and a remainder: 12a
//	delete ENTRY...
//	lookup ENTRY...
//	redistribute       what the policy does when its window is over
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata/scripts", func(t *testing.T, path string) {
		var s *subject
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			switch d.Cmd {
			case "new":
				s = newSubject(26, int(d.CmdArgs[1].Key[0]-'0'), policyNamed(t, d.CmdArgs[0].Key))
			case "policy":
				s.follow(policyNamed(t, d.CmdArgs[0].Key))
			case "redistribute":
				s.editor.begin()
				s.editor.redistribute(s.grid, 0, s.grid.Lines(), s.editor.gaps)
				copy(s.twin.data, s.grid.data)
				s.verify(t)
			default:
				op := map[string]func(failer, Entry){"add": s.add, "delete": s.delete, "lookup": s.tidy}[d.Cmd]
				for _, arg := range d.CmdArgs {
					var bucket int
					var rem rune
					if _, err := fmt.Sscanf(arg.Key, "%d%c", &bucket, &rem); err != nil {
						t.Fatal(err)
					}
					op(t, NewEntry(bucket, uint32(rem-'a'+1)))
				}
			}
			return draw(s.grid)
		})
	})
}

func policyNamed(t *testing.T, name string) Policy {
	for p := range Policies {
		if p.String() == name {
			return p
		}
	}
	t.Fatalf("no policy %q", name)
	return 0
}

package main

import (
	"math/bits"

	"github.com/graveyard-filter/graveyard/internal/grid"
)

const (
	rowWidth     = 8
	segmentBytes = grid.MaxLines * grid.LineBytes
)

var segmentSlots = grid.MaxLines * grid.LineSlots(rowWidth)

// A row is the segments of a filter under one policy, with no file, log or lock.
type row struct {
	*grid.Editor
	data    []byte
	stride  int // bytes from one segment to the next
	tallies []grid.Tally
	tidies  bool
}

func newRow(p grid.Policy, segments int) *row { return newRows(segments, p)[0] }

// newRows returns a row for each policy. Their segments alternate in memory, since one
// stretch of it can be a sixth slower than another.
func newRows(segments int, policies ...grid.Policy) (rows []*row) {
	stride := len(policies) * segmentBytes
	data := make([]byte, segments*stride)
	for i := 0; i < len(data); i += 4096 {
		data[i] = 0 // take the page faults now
	}
	for i, p := range policies {
		rows = append(rows, &row{grid.NewEditor(p), data[i*segmentBytes:], stride, make([]grid.Tally, segments), p.TidiesOnLookup()})
	}
	return rows
}

func policyNames() (names []string) {
	for p := range grid.Policies {
		names = append(names, p.String())
	}
	return names
}

func (r *row) slots() int                 { return len(r.tallies) * segmentSlots }
func (r *row) bytes(segment int) []byte   { return r.data[segment*r.stride:][:segmentBytes] }
func (r *row) grid(segment int) grid.Grid { return grid.New(r.bytes(segment), rowWidth) }

// pick returns a number below n, and bits for the next choice.
func pick(random uint64, n int) (int, uint64) {
	choice, rest := bits.Mul64(random, uint64(n))
	return int(choice), rest
}

func placeIn(segment int, random uint64) grid.Place {
	bucket, random := pick(random, grid.MaxLines*grid.LineBuckets)
	rem, _ := pick(random, 1<<rowWidth-1)
	return grid.Place{Grid: segment, Bucket: bucket, Remainder: uint32(rem) + 1}
}

// place returns where key number i goes.
func (r *row) place(i int) grid.Place { return placeIn(pick(mix(uint64(i)), len(r.tallies))) }

func (r *row) add(p grid.Place) {
	r.Add(r.grid(p.Grid), &r.tallies[p.Grid], p.Bucket, p.Remainder)
}

func (r *row) delete(p grid.Place) {
	r.Delete(r.grid(p.Grid), &r.tallies[p.Grid], p.Bucket, p.Remainder)
}

func (r *row) lookUp(p grid.Place) {
	t := r.grid(p.Grid)
	t.Contains(p.Bucket, p.Remainder)
	if r.tidies {
		r.Tidy(t, p.Bucket)
	}
}

// A churner keeps each segment of a row at one load, by deleting its oldest key and
// adding a new one.
type churner struct {
	*row
	keys   int   // in a segment
	oldest []int // the number of each segment's oldest key
	turn   uint64
}

// newChurner fills a row, and replaces all its keys some times over.
//
// That would take hours on a large row. So only the first few segments are aged from
// empty. Each later one is a copy of an earlier one, aged a little further.
func newChurner(r *row, load, turnovers int) *churner {
	const lineages, apart = 16, 1500
	c := &churner{row: r, keys: segmentSlots * load / 100, oldest: make([]int, len(r.tallies))}
	for s := range c.oldest {
		steps := apart
		if from := s - lineages; from >= 0 {
			copy(c.bytes(s), c.bytes(from))
			c.tallies[s], c.oldest[s] = c.tallies[from], c.oldest[from]
		} else {
			c.oldest[s], steps = s<<26, turnovers*c.keys+s*apart
			for i := range c.keys {
				c.add(c.key(s, i))
			}
		}
		for range steps {
			c.deleteOldest(s)
			c.addNewest(s)
		}
	}
	return c
}

// key returns the place of a segment's i-th oldest key.
func (c *churner) key(segment, i int) grid.Place {
	return placeIn(segment, mix(uint64(c.oldest[segment]+i)))
}

func (c *churner) deleteOldest(segment int) {
	c.delete(c.key(segment, 0))
	c.oldest[segment]++
}

func (c *churner) addNewest(segment int) { c.add(c.key(segment, c.keys-1)) }

func (c *churner) anySegment() (int, uint64) {
	c.turn++
	return pick(mix(c.turn), len(c.oldest))
}

// churn makes n changes.
func (c *churner) churn(n int) {
	for range n / 2 {
		s, _ := c.anySegment()
		c.deleteOldest(s)
		c.addNewest(s)
	}
}

// hit looks up n keys that are there.
func (c *churner) hit(n int) {
	for range n {
		s, random := c.anySegment()
		i, _ := pick(random, c.keys)
		c.lookUp(c.key(s, i))
	}
}

// latencies times each of n changes, clock included.
func (c *churner) latencies(n int) (each []float64) {
	for range n / 2 {
		s, _ := c.anySegment()
		each = append(each, nanos(func() { c.deleteOldest(s) }), nanos(func() { c.addNewest(s) }))
	}
	return each
}

package binding

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// An Intake takes the rosters that collectors write, until a survey finds their tables. Its methods are safe
// for concurrent use.
//
// A table is in no listing until its job, a flush or a compaction, has ended. So the intake numbers the beginnings
// of jobs and the rosters in one sequence of ticks. If a roster is pruned too soon all the same, its table is read back.
type Intake struct {
	// Claim is called before a collector looks for the shelf, and may call Start. A store can write tables as it opens.
	Claim func()

	stopped atomic.Bool                  // collectors do nothing
	shelf   atomic.Pointer[roster.Shelf] // where they write; while it is nil, one that finishes writes nothing
	piled   atomic.Int64                 // the bytes of arrivals
	writing sync.RWMutex                 // a collector holds it for reading while it uses the shelf

	mu       sync.Mutex
	tick     uint64
	jobs     map[int]uint64 // when each that is running began
	ended    time.Time      // when the latest job did
	ending   uint64         // when that one began; see horizon
	arrivals []arrival      // since the last survey
}

// An arrival is a roster that a collector has written.
type arrival struct {
	roster.Ref
	tick uint64
}

// Start has collectors write to a shelf.
func (in *Intake) Start(shelf roster.Shelf) {
	in.shelf.Store(&shelf)
	in.stopped.Store(false)
}

// Stop has collectors do nothing until the next Start.
func (in *Intake) Stop() {
	in.stopped.Store(true)
	in.shelf.Store(nil)
}

// Close is Stop, but also waits for the rosters that are being written.
func (in *Intake) Close() {
	in.writing.Lock()
	defer in.writing.Unlock()
	in.Stop()
}

// JobBegan must be called when a flush or a compaction begins.
func (in *Intake) JobBegan(job int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.jobs == nil {
		in.jobs = map[int]uint64{}
	}
	in.tick++
	in.jobs[job] = in.tick
}

// JobEnded must be called when it has ended.
func (in *Intake) JobEnded(job int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.ended, in.ending = time.Now(), in.jobs[job]
	delete(in.jobs, job)
}

// Jobs reports whether a job is running, and when the last one ended.
func (in *Intake) Jobs() (running bool, ended time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.jobs) > 0, in.ended
}

// Piled returns the bytes of the rosters that have been written since the last survey.
func (in *Intake) Piled() int64 { return in.piled.Load() }

func (in *Intake) add(r roster.Ref) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.tick++
	in.arrivals = append(in.arrivals, arrival{r, in.tick})
	in.piled.Add(r.Bytes())
}

func (in *Intake) takeArrivals() []arrival {
	in.mu.Lock()
	defer in.mu.Unlock()
	arrivals := in.arrivals
	in.arrivals = nil
	in.piled.Store(0)
	return arrivals
}

// horizon returns a tick. The table of any older roster is in the next listing, or will never be in one.
//
// A store tells of a job's end just before it shows the new tables, under one hold of its mutex. So the job that has
// ended last counts as running for a moment longer.
func (in *Intake) horizon() uint64 {
	in.mu.Lock()
	defer in.mu.Unlock()
	ticks := slices.AppendSeq([]uint64{in.tick + 1}, maps.Values(in.jobs))
	if in.ending != 0 && time.Since(in.ended) < time.Second {
		ticks = append(ticks, in.ending)
	}
	return slices.Min(ticks)
}

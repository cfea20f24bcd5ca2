package segments

import (
	"sync"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// reading decides how much of the disk a touch of a cold segment reads. That is the segment
// alone when it is verified, and after an eviction just the page. Only a scan gets the
// system's read-ahead, which can be megabytes.
type reading struct {
	unverified atomic.Int64 // segments
	scans      atomic.Int32

	mu       sync.Mutex // keeps advice from addresses that are no longer ours
	unmapped bool
}

// Scan says that most of the file is about to be read, until done is called.
func (v *View) Scan() (done func()) {
	count := func(delta int32) {
		v.reading.mu.Lock()
		defer v.reading.mu.Unlock()
		advice := vfs.Random
		if v.reading.scans.Add(delta) > 0 {
			advice = vfs.Scan
		}
		for _, m := range v.mappings {
			if !v.reading.unmapped {
				m.Advise(0, len(m.Bytes()), advice)
			}
		}
	}
	count(+1)
	return func() { count(-1) }
}

// ScanFor is Scan if so many random operations would read a good part of the file anyway.
// Then they still take no more than two segments each from the disk.
//
// A file that is all verified is mostly cached, but may have been evicted. It gets the advice only
// for so many operations that two calls of the system are nothing beside them.
func (v *View) ScanFor(operations int) (done func()) {
	least := max(v.count/2, 2)
	if v.reading.unverified.Load() == 0 {
		least = max(least, 8192)
	}
	if operations < least {
		return func() {}
	}
	return v.Scan()
}

// fetch asks for segment i in one read. The caller holds its latch.
func (v *View) fetch(i int) {
	if v.reading.scans.Load() == 0 {
		v.mappings[i/regionSegments].Advise(i%regionSegments*v.segmentBytes, v.segmentBytes, vfs.Soon)
	}
}

// readAhead has the disk work on the unverified segments of a batch side by side. The batch
// has fingerprints, each shifted up by some bits.
func (v *View) readAhead(batch []uint64, shift int) {
	if v.reading.unverified.Load() == 0 {
		return
	}
	last := -1 // a sorted batch has one segment many times in a row
	for _, x := range batch {
		i := v.directory.Place(x >> shift).Grid
		if i == last || i >= v.count || v.segment(i).peek().state() != unverified {
			continue
		}
		last = i
		g := v.segment(i)
		held := g.share()
		if held.state() == unverified {
			v.fetch(i)
		}
		g.unshare()
	}
}

// Prepare readies the memory and the segment of a fingerprint that is about to be changed. It takes no
// turn with the editor, so that no other change has to wait for the disk.
func (v *View) Prepare(fingerprint uint64) {
	if v.buffer.Load() == nil { // otherwise the editor does, side by side with the buffer's lines
		v.directory.Prefetch([]uint64{fingerprint})
	}
	if v.reading.unverified.Load() > 0 {
		v.verified(v.directory.Grid(fingerprint))
	}
}

// PrepareAll has the disk work on the unverified segments of some records side by side.
func (v *View) PrepareAll(records []uint64) { v.readAhead(records, grid.OpBits) }

package segments

import (
	"github.com/graveyard-filter/graveyard/format"
)

// A Copier makes the images of dirty pages, and drops those pages once they are written.
type Copier struct {
	set    *Set
	onDisk []byte // a buffer for recheck
	// allPrivate says of each segment that all its pages were private when recheck last passed
	// it, and still are. Rot on the disk cannot have reached those.
	allPrivate []bool
}

// NewCopier returns the copier of a set that is mapped.
func NewCopier(s *Set) *Copier { return &Copier{set: s, allPrivate: make([]bool, s.count)} }

// Images is where a copier puts pages.
type Images interface {
	// Spare returns a buffer with room for a segment.
	Spare() []byte
	// Add takes the page that belongs at an offset in the file. It may lie in Spare.
	Add(offset int64, page []byte)
}

// Dirty reports whether segment i differs from the file.
func (c *Copier) Dirty(i int) bool {
	dirty, _ := c.set.segment(i).pageSets()
	return dirty != 0
}

// Copy seals a copy of segment i, and adds its dirty pages to images. They count as clean from
// then on. It returns the last operation that changed the segment.
func (c *Copier) Copy(i int, images Images) (seq uint64, err error) {
	s := c.set
	g, image := s.segment(i), images.Spare()[:s.segmentBytes]
	state := g.share().state()
	seal := format.Seal{Seq: g.Seq, Count: uint32(g.Tally.Count)}
	dirty, private := g.pageSets()
	g.setPageSets(0, private) // only writers would mind, and they are barred
	if state == Sound {
		err = s.guarded(i, func() { copy(image, s.bytes(i)) })
	}
	g.unshare()
	if state == Unreadable { // it may be sound, so its operations must stay in the log
		err = s.faults.of(i)
	}
	if err != nil {
		return 0, s.SegmentError(i, err)
	}
	if state == Sound && !c.allPrivate[i] {
		state, err = s.recheck(i, &c.onDisk)
		c.allPrivate[i] = state == Sound && err == nil && private.bytes() >= int64(s.segmentBytes)
	}

	if state == Sound {
		seal.Put(image, s.header.FileID, uint64(i))
		dirty |= pageRange(0, 0)
	} else {
		// See condemn.
		clear(image)
		dirty, seal.Seq = pageRange(0, 0), 0
	}
	offset := s.header.SegmentOffset(uint64(i))
	for page := range int(s.header.SegmentPages) {
		if dirty.has(page) {
			images.Add(offset+int64(page)*format.PageBytes, image[page*format.PageBytes:])
		}
	}
	return seal.Seq, err
}

// GiveBack drops the private pages of the segments from lo to just below hi that
// are the same as in the file. All their images must have been written.
func (c *Copier) GiveBack(lo, hi int) (err error) {
	s := c.set
	for i := lo; i < hi && err == nil; i++ {
		g := s.segment(i)
		if dirty, private := g.pageSets(); dirty != 0 || private == 0 {
			continue
		}
		held := g.lock()
		if dirty, private := g.pageSets(); dirty == 0 {
			err = s.mappings[i/regionSegments].Revert(i%regionSegments*s.segmentBytes, s.segmentBytes)
			g.setPageSets(0, 0)
			c.allPrivate[i] = false
			s.memory.private.Add(-private.bytes())
		}
		g.unlock(held)
	}
	return err
}

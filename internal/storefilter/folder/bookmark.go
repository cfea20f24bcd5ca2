package folder

import (
	"slices"

	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A bookmark lets work that is cut short add up over several Opens. The file docs/format.md gives its bytes.
//
// That of a round says how many of its changes lie up to some hash, so that the next Open need not read those
// again. It states a fact about the round's rosters, which no crash can make untrue. So it is never synced.
//
// That of a Rebuild is all zeros. It says only that one has begun.
type bookmark struct {
	round   uint64 // see roundID
	hash    uint64
	changes uint64
}

const (
	bookmarkMagic   = "GRAVEBMK"
	bookmarkVersion = 1
	bookmarkBytes   = frame.PrefixBytes + 3*8
)

func (b bookmark) encode() []byte {
	return frame.Encode(bookmarkBytes, bookmarkMagic, bookmarkVersion, b.round, b.hash, b.changes)
}

// decodeBookmark returns the zero value unless the bytes verify.
func decodeBookmark(data []byte) (b bookmark) {
	if frame.Decode(data, bookmarkBytes, bookmarkMagic, bookmarkVersion, &b.round, &b.hash, &b.changes) != nil {
		return bookmark{}
	}
	return b
}

// roundID returns a hash of all that the changes of the state's round depend on.
func (s *state) roundID() uint64 {
	facts := []uint64{s.seed, uint64(len(s.leaving))}
	for _, r := range slices.Concat(s.leaving, s.coming) {
		facts = append(facts, r.ID[0], r.ID[1], r.Count)
	}
	return hashOf(facts...)
}

func (d *Folder) readBookmark() {
	f, err := d.fs.Open(d.path(bookmarkName), vfs.Read)
	if err != nil {
		return
	}
	data, _ := vfs.ReadUpTo(f, make([]byte, bookmarkBytes), 0)
	_ = f.Close() // it was only read
	d.bookmark = new(decodeBookmark(data))
	d.buildCutShort = *d.bookmark == bookmark{}
}

// setBookmark may fail in silence, which costs only time.
func (d *Folder) setBookmark(b bookmark) {
	d.removeBookmark()
	d.bookmark = &b
	if f, err := vfs.CreateLike(d.fs, d.path(bookmarkName), d.lock); err == nil {
		_, _ = f.WriteAt(b.encode(), 0)
		_ = f.Close()
	}
}

func (d *Folder) removeBookmark() {
	if d.bookmark != nil {
		_ = d.fs.Remove(d.path(bookmarkName))
		d.bookmark = nil
	}
}

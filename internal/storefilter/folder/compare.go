package folder

import (
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
)

// Compare verifies that the open mirror holds exactly what the state says, fingerprint for
// fingerprint. It must not change meanwhile.
func (d *Folder) Compare(progress bulk.Progress) error {
	var (
		h        = d.mirror.Header()
		space    = d.View().Space()
		sum      = d.Shelf().Sum(d.state.covered)
		diff     = d.Shelf().Diff(d.state.leaving, d.state.coming)
		applied  = h.Seq - d.state.seq
		contents segments.Contents
		want     []uint64
	)
	defer d.View().Scan()()
	for i := range d.View().Len() {
		last := space.LastHash(d.View().Limit(i))
		hashes, err := sum.UpTo(last)
		if err != nil {
			return err
		}
		var changes []roster.Change
		if applied > 0 {
			if changes, err = diff.UpTo(last); err != nil {
				return err
			}
			changes = changes[:min(applied, uint64(len(changes)))]
			applied -= uint64(len(changes))
		}
		want = appendChanged(want[:0], hashes, changes)
		for j, hash := range want {
			want[j] = space.Scale(hash)
		}

		if err := d.View().Read(i, &contents); err != nil {
			return err
		}
		if contents.State == segments.Damaged {
			return fmt.Errorf("%s: segment %d is %w", d.mirrorPath(), i, contents.Fault)
		} else if contents.Fault != nil {
			return d.View().SegmentError(i, contents.Fault)
		}
		if lacking, surplus := differences(contents.Fingerprints, want); lacking+surplus > 0 {
			return d.mismatch(fmt.Sprintf("segment %d lacks %d entries of the rosters, and has %d others", i, lacking, surplus))
		}
		if err := progress(h.SegmentOffset(uint64(i+1)), h.SegmentOffset(h.Segments)); err != nil {
			return err
		}
	}
	if applied > 0 {
		return d.mismatch("it has more changes than the state allows")
	}
	return nil
}

// appendChanged appends what sorted hashes are after some changes.
func appendChanged(dst, hashes []uint64, changes []roster.Change) []uint64 {
	for _, c := range changes {
		for len(hashes) > 0 && hashes[0] < c.Hash {
			dst, hashes = append(dst, hashes[0]), hashes[1:]
		}
		if !c.Leaves {
			dst = append(dst, c.Hash)
		} else if len(hashes) > 0 {
			hashes = hashes[1:]
		}
	}
	return append(dst, hashes...)
}

// differences compares two sorted multisets. A fingerprint that has stuck stands for
// any number of copies.
func differences(have, want []uint64) (lacking, surplus int) {
	take := func(list *[]uint64, value uint64) (n int) {
		for ; len(*list) > 0 && (*list)[0] == value; n++ {
			*list = (*list)[1:]
		}
		return n
	}
	for len(have) > 0 && len(want) > 0 {
		value := min(have[0], want[0])
		if has, wants := take(&have, value), take(&want, value); has < grid.MaxCopies {
			lacking, surplus = lacking+max(wants-has, 0), surplus+max(has-wants, 0)
		}
	}
	for len(have) > 0 {
		surplus += take(&have, have[0]) % grid.MaxCopies
	}
	return lacking + len(want), surplus
}

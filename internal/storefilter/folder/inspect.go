package folder

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// Find returns the filter's folder, given that or the store's.
func Find(fsys vfs.FS, path string) (dir string, ok bool) {
	for _, dir := range []string{path, filepath.Join(path, Name)} {
		names, _ := fsys.List(dir) // it may be no directory
		if slices.ContainsFunc(names, func(name string) bool { return name == lockName || isOurs(name) }) {
			return dir, true
		}
	}
	return "", false
}

// An Inspection is what Inspect found in a folder. It knows nothing of the store's
// tables: the next Open compares those.
type Inspection struct {
	// What is wrong with each part, if anything is.
	State, Mirror error
	Rosters       []*roster.Fault

	Unfinished             bool // there is no mirror yet, or a round was cut short
	Entries, Segments, Seq uint64
	Repaired               bool
}

// Inspect verifies the folder of a store that is not open: its state, its rosters, and
// that its mirror is their sum. With repair, it builds another mirror if anything is
// wrong. That leaves out the rosters which are, and the next Open reads their tables.
func Inspect(fsys vfs.FS, dir string, repair bool, progress bulk.Progress) (in Inspection, err error) {
	site, mode := SiteOn(fsys, dir), vfs.Read
	if repair {
		mode = vfs.Write
	}
	d, err := site.enter(mode)
	if err != nil {
		return in, err
	}
	// A folder without a lock file is one that no store has.
	if err := d.takeLock(mode); err != nil && (repair || !errors.Is(err, fs.ErrNotExist)) {
		return in, err
	}
	defer d.Drop(Lock)
	if progress == nil {
		progress = func(_, _ int64) error { return nil }
	}
	rate, err := in.examine(d, progress)
	if err != nil || !repair || in.State == nil && in.Mirror == nil && in.Rosters == nil {
		return in, err
	}
	err = in.mend(d, rate, progress)
	in.Repaired = err == nil
	return in, err
}

// examine returns the mirror's false-positive rate, or else the default.
func (in *Inspection) examine(d *Folder, progress bulk.Progress) (rate float64, _ error) {
	rate = layout.DefaultRate
	in.State = d.readState()
	if err := d.takeStock(); err != nil {
		return 0, err
	}
	if IsLost(in.State) {
		d.startOver()
		return rate, nil
	} else if in.State != nil {
		return 0, in.State
	}
	in.Entries, in.Unfinished = roster.Total(d.state.covered), !d.state.hasMirror() || d.state.midRound()

	refs := slices.Concat(d.state.covered, d.state.coming)
	for _, b := range d.state.bindings {
		if _, there := d.rosters[b.ID]; there { // if not, it was pruned with its table
			refs = append(refs, b.Ref)
		}
	}
	seen, total, done := map[roster.ID]bool{}, int64(roster.Total(refs)), int64(0)
	for _, ref := range refs {
		done += int64(ref.Count)
		if seen[ref.ID] {
			continue
		}
		seen[ref.ID] = true
		if _, err := d.Shelf().Verify(ref.ID); IsLost(err) {
			fault, _ := errors.AsType[*roster.Fault](err)
			in.Rosters = append(in.Rosters, fault)
		} else if err != nil {
			return 0, err
		}
		if err := progress(8*done, 8*total); err != nil {
			return 0, err
		}
	}
	if !d.state.hasMirror() {
		return rate, nil
	}

	_, err := d.open(vfs.Read)
	if d.mirror != nil {
		h := d.mirror.Header()
		in.Segments, in.Seq, rate = h.Segments, h.Seq, h.FalsePositiveRate
	}
	if err == nil && in.Rosters == nil {
		err = d.Compare(progress)
	}
	if err == nil {
		err = errors.Join(d.mirror.File().HeaderFaults[:]...)
	}
	if IsLost(err) && !errors.Is(err, format.ErrVersion) {
		in.Mirror, err = err, nil
	}
	return rate, err
}

func (in *Inspection) mend(d *Folder, rate float64, progress bulk.Progress) error {
	bad := func(id roster.ID) bool {
		return slices.ContainsFunc(in.Rosters, func(f *roster.Fault) bool { return f.ID == id })
	}
	refs := slices.DeleteFunc(append(without(d.state.covered, d.state.leaving), d.state.coming...), func(r roster.Ref) bool { return bad(r.ID) })
	d.Unbind(func(_ uint64, id roster.ID) bool { return bad(id) })
	if in.State != nil {
		refs = d.soundRosters()
	}
	d.discardMirror()
	d.readBookmark()
	d.removeLeftovers()
	if err := d.build(refs, d.CapacityFor(roster.Total(refs), rate), rate, progress, func() error { return progress(0, 1) }, func() {}); err != nil {
		return err
	}
	if err := d.closeMirror(); err != nil {
		return err
	}
	uses := map[roster.ID]Use{}
	for id := range d.rosters {
		if !bad(id) {
			uses[id] = Unlisted // one that no state names yet may be that of a table which was flushed last
		}
	}
	d.Prune(uses)
	return nil
}

// soundRosters is the best guess at what a lost state covered. A wrong one does no harm.
func (d *Folder) soundRosters() (refs []roster.Ref) {
	for id := range d.rosters {
		if ref, err := d.Shelf().Verify(id); err == nil {
			refs = append(refs, ref)
		}
	}
	return refs
}

package recovery

import (
	"errors"
	"fmt"
	"iter"

	"github.com/graveyard-filter/graveyard/internal/build"
	"github.com/graveyard-filter/graveyard/internal/store"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// RepairOptions are the options of Repair. A nil *RepairOptions means the defaults.
type RepairOptions struct {
	// Keys, if set, yields every key that the filter should hold, as many times as
	// it should hold it. It is read at most once, and may reuse its buffer.
	Keys iter.Seq2[[]byte, error]
	// Force goes ahead where keys may be lost. Without Keys, every segment that is
	// in doubt is marked lost. With Keys, they are used even though they look
	// incomplete, and any that they lack may then get a wrong "no".
	Force bool
	// Progress, if set, is told how many of the file's bytes have been checked,
	// and then how many have been written. If it returns an error, the repair
	// stops with that error and has changed nothing.
	Progress func(done, total int64) error
}

// A Result says what Repair found and what it did.
type Result struct {
	Report
	// Repaired is set if the file was replaced by a sound one. The old one is then
	// kept under the name Backup, and its log beside it.
	Repaired bool   `json:"repaired"`
	Backup   string `json:"backup,omitempty"`
	// Rebuilt counts the segments that were made from the keys, and Lost those
	// that now answer "maybe" to everything.
	Rebuilt uint64 `json:"rebuilt_segments"`
	Lost    uint64 `json:"lost_segments"`
	// Refusal says why damage was left as it is.
	Refusal string `json:"refusal,omitempty"`
}

// Repair checks a file, and mends what it finds. It restores a header from its
// twin and replays the log. It rebuilds damaged and lost segments from the keys,
// or without them marks them lost. Where keys may be lost from any segment, it
// needs Keys or Force, and otherwise changes nothing.
//
// Damage is mended in a copy of the file, which then takes its name. So a repair
// needs room for that copy, and a crash leaves the file as it was or as it should
// be. A sound file is left alone, except that a pending log is replayed.
func Repair(path string, o *RepairOptions) (Result, error) {
	if o == nil {
		o = &RepairOptions{}
	}
	s, report, err := examine(path, vfs.Write, o.Progress)
	if err != nil {
		return Result{}, err
	}
	r := repair{Result: Result{Report: report}, opts: o, old: s}
	r.distrustAll = report.has(BadLog, BadCount)
	switch {
	case s == nil:
		r.Refusal = "without a header, nothing says how keys were stored"
		return r.Result, nil
	case r.distrustAll && o.Keys == nil && !o.Force:
		r.Refusal = "keys may be lost from any segment, so the repair needs the keys, or force"
	case !report.Sound() || o.Keys != nil && report.has(LostSegments):
		err = r.rewrite()
	}
	if err = errors.Join(err, s.Close()); err == nil && report.Sound() && !r.Repaired && report.has(PendingLog) {
		_, err = Replay(path)
	}
	return r.Result, err
}

type repair struct {
	Result
	opts        *RepairOptions
	old         *store.Store
	distrustAll bool // even a segment that verifies may lack keys

	// Of the fingerprints that the filter is known to have held, how many there
	// were, and how many of them the keys do not account for.
	known, unlisted uint64
	restored        uint64 // fingerprints that the keys put into damaged segments
}

func (r *repair) rewrite() (err error) {
	f := r.old.File()
	t, err := vfs.CreateTemp(f.FS, f.Path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()
	t.CopyAccess(f.File)

	var keys build.Source
	if r.opts.Keys != nil {
		if keys, err = r.readKeys(t); err != nil {
			return err
		}
	}
	if err := build.Write(t, r.old.Header(), r.source(keys), r.opts.Progress); err != nil {
		return err
	}
	if keys != nil && !r.opts.Force && r.keysLookIncomplete() {
		r.Refusal = fmt.Sprintf("the keys lack %d of the %d that the filter is known to hold, so they may lack others; check them, or use force", r.unlisted, r.known)
		r.Rebuilt = 0
		return nil
	}
	if r.Backup, err = backUp(f); err != nil {
		return err
	}
	err = store.Supersede(f.FS, f.Path, r.old, t)
	r.Repaired = t.Published()
	return err
}

func (r *repair) readKeys(t *vfs.Temp) (build.Source, error) {
	keys := build.NewKeySet(t, r.old.Space().Seed, false)
	for key, err := range r.opts.Keys {
		if err == nil {
			err = keys.Add(key)
		}
		if err != nil {
			return nil, err
		}
	}
	_, err := keys.Finish()
	return keys.Source(r.old.Space()), err
}

// source returns the contents of the repaired file, one segment to a call. The
// keys may be nil.
func (r *repair) source(keys build.Source) build.Source {
	var (
		i      = -1
		stored store.Contents
	)
	return func(dst []uint64, limit uint64) (listed []uint64, lost bool, err error) {
		if i++; i < r.old.Segments() {
			r.old.Read(i, &stored)
		} else {
			stored = store.Contents{State: store.Damaged}
		}
		if keys != nil {
			if listed, _, err = keys(dst, limit); err != nil {
				return nil, false, err
			}
			r.known += uint64(len(stored.Fingerprints))
			r.unlisted += countMissing(stored.Fingerprints, listed)
		}
		switch {
		case stored.State == store.Sound && !r.distrustAll:
			return append(dst, stored.Fingerprints...), false, nil
		case keys == nil:
			r.Lost++
			return dst, true, nil
		}
		r.Rebuilt++
		if stored.State == store.Damaged {
			r.restored += uint64(len(listed))
		}
		return listed, false, nil
	}
}

// keysLookIncomplete guards against the wrong list, or one that was cut short.
func (r *repair) keysLookIncomplete() bool {
	if r.distrustAll {
		// Deletes were lost along with the adds, so some fingerprints are stale.
		return r.unlisted > r.known/2
	}
	// The header knows how many fingerprints the damaged segments held.
	r.unlisted += r.Len - min(r.known+r.restored, r.Len)
	r.known = r.Len
	return r.unlisted > 0
}

// countMissing counts the sorted values in a that the sorted values in b lack.
func countMissing(a, b []uint64) (missing uint64) {
	for _, v := range a {
		for len(b) > 0 && b[0] < v {
			b = b[1:]
		}
		if len(b) > 0 && b[0] == v {
			b = b[1:]
		} else {
			missing++
		}
	}
	return missing
}

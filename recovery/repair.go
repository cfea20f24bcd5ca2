package recovery

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/reader"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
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
	// MaxDirtyBytes is as in mmapfilter.Options, for the replay of a sound file's log.
	MaxDirtyBytes int64
	// Progress, if set, is told how many of the file's bytes have been checked,
	// and then how many have been written. If it returns an error, the repair
	// stops with that error and has changed nothing.
	Progress func(done, total int64) error
}

// A Result says what Repair found and what it did.
type Result struct {
	Report
	// Repaired is set if the file was replaced by a sound one. The old one is then
	// kept under the name Backup, and its log beside it. A store's filter is not kept.
	Repaired bool   `json:"repaired"`
	Backup   string `json:"backup,omitempty"`
	// Rebuilt counts the segments that were made from the keys, and Lost those
	// that now answer "maybe" to everything.
	Rebuilt uint64 `json:"rebuilt_segments"`
	Lost    uint64 `json:"lost_segments"`
	// Unlisted counts the fingerprints that rebuilt segments have kept although the
	// keys lack them. That is done, unless Force is set, where the log is lost and the
	// keys are fewer than the filter held: deletes may be lost, or the list cut short.
	Unlisted uint64 `json:"unlisted_fingerprints"`
	// Refusal says why damage was left as it is.
	Refusal string `json:"refusal,omitempty"`
}

// Repair checks a file, and mends what it finds. It restores a header from its
// twin and replays the log. It rebuilds damaged and lost segments from the keys,
// or without them marks them lost. Where keys may be lost from any segment, it
// needs Keys or Force, and otherwise changes nothing. So it does where a segment cannot
// be read at all, which is otherwise an error.
//
// Damage is mended in a copy of the file, which then takes its name. So a repair
// needs room for that copy, and a crash leaves the file as it was or as it should
// be. A sound file is left alone, except that a pending log is replayed.
func Repair(path string, o *RepairOptions) (Result, error) {
	if o == nil {
		o = &RepairOptions{}
	}
	if dir, ok := folder.Find(vfs.Default, path); ok {
		if o.Keys != nil {
			return Result{}, fmt.Errorf("%s: a store's filter is repaired from its rosters, and takes no keys", path)
		}
		return inspectStore(dir, true, o.Progress)
	}
	file, report, err := examine(path, vfs.Write, o.Keys != nil || o.Force, o.Progress)
	if err != nil {
		return Result{}, err
	}
	r := repair{Result: Result{Report: report}, opts: o, old: file}
	r.distrustAll = report.has(BadLog, BadCount)
	switch {
	case file == nil:
		r.Refusal = "without a header, nothing says how keys were stored"
		return r.Result, nil
	case r.distrustAll && o.Keys == nil && !o.Force:
		r.Refusal = "keys may be lost from any segment, so the repair needs the keys, or force"
	case !report.Sound() || o.Keys != nil && report.has(LostSegments):
		err = r.rewrite()
	}
	if err = errors.Join(err, file.Close()); err == nil && report.Sound() && !r.Repaired && report.has(PendingLog) {
		_, err = replay(path, o.MaxDirtyBytes)
	}
	return r.Result, err
}

type repair struct {
	Result
	opts        *RepairOptions
	old         *reader.Reader
	distrustAll bool // even a segment that verifies may lack keys
	fewKeys     bool // there are fewer keys than the filter held, and no Force
	comparison
}

func (r *repair) rewrite() (err error) {
	f := r.old.File()
	t, err := vfs.CreateTemp(f.FS, f.Path, f.File)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	var keys bulk.Source
	if r.opts.Keys != nil {
		if keys, err = r.readKeys(t); err != nil {
			return err
		}
	}
	if err := bulk.Write(t, r.old.Header(), r.source(keys), r.opts.Progress); err != nil {
		return err
	}
	if doubt := r.doubtKeys(); doubt != "" && keys != nil && !r.opts.Force {
		r.Result = Result{Report: r.Report, Refusal: doubt}
		return nil
	}
	if r.Backup, err = backUp(f); err != nil {
		return err
	}
	err = filterfile.Supersede(f, r.old, t)
	r.Repaired = t.Published()
	return err
}

func (r *repair) readKeys(t *vfs.Temp) (bulk.Source, error) {
	keys := bulk.NewKeySet(t, r.old.View().Space().Seed, false)
	for key, err := range r.opts.Keys {
		if err == nil {
			err = keys.Add(key)
		}
		if err != nil {
			return nil, err
		}
	}
	count, err := keys.Finish()
	r.fewKeys = count < r.Len && !r.opts.Force
	return keys.Source(r.old.View().Space()), err
}

// source returns the contents of the repaired file, one segment to a call. The
// keys may be nil.
func (r *repair) source(keys bulk.Source) bulk.Source {
	var (
		i      = -1
		stored segments.Contents
		slots  = int(layout.SegmentSlots(r.old.Header().Geometry))
	)
	return func(dst []uint64, limit uint64) (listed []uint64, lost bool, err error) {
		i++
		if i >= r.old.View().Len() {
			stored = segments.Contents{State: segments.Damaged}
		} else if err := r.old.View().Read(i, &stored); err != nil {
			return nil, false, err
		}
		var unlisted []uint64
		if keys != nil {
			if listed, _, err = keys(dst, limit); err != nil {
				return nil, false, err
			}
			unlisted = missing(stored.Fingerprints, listed)
			r.count(stored, listed, unlisted)
		}
		switch {
		case stored.State == segments.Sound && !r.distrustAll:
			return append(dst, stored.Fingerprints...), false, nil
		case keys == nil:
			r.Lost++
			return dst, true, nil
		}
		// What the keys lack was deleted in the lost log, or else the list is cut short.
		// Keeping it is safe either way, and if it does not fit it was deleted.
		if r.fewKeys && len(unlisted) > 0 && len(listed)+len(unlisted) <= slots {
			listed = append(listed, unlisted...)
			slices.Sort(listed)
			r.Unlisted += uint64(len(unlisted))
		}
		r.Rebuilt++
		return listed, false, nil
	}
}

// A comparison counts how the keys agree with what the filter is known to have held.
type comparison struct {
	listed   uint64 // fingerprints of the keys
	restored uint64 // those of them that fall in damaged segments
	known    uint64 // fingerprints in sound segments
	unlisted uint64 // those of them that the keys lack
}

func (c *comparison) count(stored segments.Contents, listed, unlisted []uint64) {
	c.listed += uint64(len(listed))
	c.known += uint64(len(stored.Fingerprints))
	c.unlisted += uint64(len(unlisted))
	if stored.State != segments.Sound && stored.State != segments.Lost {
		c.restored += uint64(len(listed))
	}
}

// doubtKeys says why the keys look like the wrong list, or one that was cut short.
// It returns "" if they do not.
func (r *repair) doubtKeys() string {
	// Deletes may have been lost along with the adds, so some stale fingerprints are
	// to be expected.
	known, lacking, allowed := r.known, r.unlisted, r.known/2
	if !r.distrustAll {
		// The header knows how many fingerprints the damaged segments held.
		known, lacking, allowed = r.Len, lacking+r.Len-min(r.known+r.restored, r.Len), 0
	}
	switch {
	case lacking > allowed:
		return fmt.Sprintf("the keys lack %d of the %d that the filter is known to hold, so they may lack others; check them, or use force", lacking, known)
	case r.listed == 0 && r.has(BadLog, BadCount, LostSegments):
		return "the key list is empty; use force if the filter should be too"
	}
	return ""
}

// missing returns the sorted values in a that the sorted values in b lack.
func missing(a, b []uint64) (rest []uint64) {
	for _, v := range a {
		for len(b) > 0 && b[0] < v {
			b = b[1:]
		}
		if len(b) > 0 && b[0] == v {
			b = b[1:]
		} else {
			rest = append(rest, v)
		}
	}
	return rest
}

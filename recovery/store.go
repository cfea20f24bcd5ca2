package recovery

import (
	"errors"
	"io/fs"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// inspectStore is Check and Repair for the folder of a Pebble store's filter.
func inspectStore(dir string, repair bool, progress func(done, total int64) error) (Result, error) {
	in, err := folder.Inspect(vfs.Default, dir, repair, progress)
	if err != nil {
		return Result{}, err
	}
	c := checker{Report{Findings: []Finding{}, Segments: in.Segments, Len: in.Entries, Seq: in.Seq}}
	if in.State != nil {
		c.add(Finding{Kind: BadState, Where: "state", What: describeFile(in.State)})
	}
	for _, fault := range in.Rosters {
		c.add(Finding{Kind: BadRoster, Where: "roster " + fault.ID.Name(), What: describeFile(fault.Err)})
	}
	if in.Mirror != nil {
		c.add(Finding{Kind: BadStoreFilter, Where: "filter", What: in.Mirror.Error()})
	}
	if in.Unfinished && !in.Repaired {
		c.add(Finding{Kind: Unfinished, Where: "filter", What: "the store was closed, or crashed, while it was catching up"})
	}
	return Result{Report: c.Report, Repaired: in.Repaired}, nil
}

// describeFile is describe for a finding that names the file already.
func describeFile(fault error) string {
	if errors.Is(fault, fs.ErrNotExist) {
		return "it is missing"
	}
	if named, ok := errors.AsType[*fs.PathError](fault); ok {
		fault = named.Err
	}
	return describe(fault)
}

package mmapfilter

import (
	"errors"
	"fmt"
)

// Verify checks every segment of the file again, beside lookups and changes. One that fails answers "maybe"
// from then on, and the error matches ErrCorrupt.
//
// A filter verifies each segment when it first uses it, and then trusts it. So a program that keeps a filter open
// for long should call Verify now and then, to find what the disk has damaged since. It reads the whole file.
func (f *Filter) Verify() error {
	for view := f.view.Load(); view != nil; view = view.Successor() {
		gone := view.Verify(0, view.Len())
		if gone {
			continue
		}
		err := view.Fault()
		if err != nil && !errors.Is(err, ErrCorrupt) {
			err = fmt.Errorf("%w: %w", ErrCorrupt, err)
		}
		return err
	}
	return ErrClosed
}

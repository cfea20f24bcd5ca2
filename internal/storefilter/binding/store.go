package binding

import (
	"fmt"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// Stamp returns the stamp of a table's file.
func (s Store) Stamp(t Table) (vfs.Stamp, error) {
	info, err := s.Files.Stat(s.Files.Path(t))
	if err != nil {
		return vfs.Stamp{}, TableError{err}
	}
	return vfs.StampOf(info), nil
}

// WithTable runs fn on the file of a table, provided that this is not another store's under the same name.
func (s Store) WithTable(t Table, fn func(TableFile) error) error {
	return WithFile(s.Files, s.Files.Path(t), func(file TableFile) error {
		if err := s.Site.CheckStore(); err != nil {
			return err
		}
		return fn(file)
	})
}

// CheckSplit fails with ErrSplitChanged if a folder has bound this table, and Split then cut its bounds elsewhere.
func (s Store) CheckSplit(d *folder.Folder, t Table) error {
	if old, ok := d.Binding(t.Number); ok && old.Shape == t.shape() && old.PrefixLengths != t.prefixLengths(s.Split) {
		return ErrSplitChanged
	}
	return nil
}

// An Obstacle is a reason to stand aside that is no fault, so waiting will not help.
type Obstacle struct{ Err error }

func (o Obstacle) Error() string { return o.Err.Error() }
func (o Obstacle) Unwrap() error { return o.Err }

// Check fails with an Obstacle if the table can have no roster.
func (t *Table) Check() error {
	if t.Obstacle == "" {
		return nil
	}
	return Obstacle{fmt.Errorf("table %06d %s", t.Number, t.Obstacle)}
}

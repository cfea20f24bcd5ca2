package folder

import (
	"maps"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// Binding returns the binding that the state has for a table's number. It may be from an earlier Open, and for
// another table of that number; see Holds.
func (d *Folder) Binding(table uint64) (_ Binding, ok bool) {
	b, ok := d.state.bindings[table]
	return b, ok
}

// Holds compares a binding with the present stamp of its table's file. It reports whether that is still the table
// that was bound, and whether the file of its roster is untouched too. Rot in a roster shows when it is used.
func (d *Folder) Holds(b Binding, table vfs.Stamp) (sameTable, sameRoster bool) {
	if !d.unchanged(b.tableStamp, table) {
		return false, false
	}
	stamp, _ := d.fs.Stamp(d.Shelf().Path(b.ID)) // without one, it is not proven
	return true, d.unchanged(b.rosterStamp, stamp)
}

// Bind notes the roster of a table whose file has some stamp. The roster's contents must be durable. The next Save
// sees to its name.
func (d *Folder) Bind(table uint64, stamp vfs.Stamp, b Binding) {
	b.tableStamp, b.rosterStamp = pack(stamp), d.stampOf(d.Shelf().Path(b.ID))
	d.state.bindings[table], d.namesUnsynced = b, true
	d.NoteRoster(b.Ref)
}

// Restamp takes the present stamp of a bound table, if only its links or its access have changed. The reason
// for that may be gone by the next Open, as a checkpoint often is.
func (d *Folder) Restamp(table uint64, now vfs.Stamp) {
	if b, ok := d.state.bindings[table]; ok && (b.tableStamp^pack(now))&contentBits == 0 {
		b.tableStamp = pack(now)
		d.state.bindings[table] = b
	}
}

// Unbind drops the bindings that are unwanted.
func (d *Folder) Unbind(unwanted func(table uint64, id roster.ID) bool) {
	maps.DeleteFunc(d.state.bindings, func(table uint64, b Binding) bool { return unwanted(table, b.ID) })
}

package folder

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// The state keeps a file's stamp packed into one word, as three hashes. It is 0 if unknown.
const (
	contentBits = 0xffffffffff_00_0000 // of its identity, size and time of modification
	accessBits  = 0x0000000000_ff_0000 // of its links, owner, group and mode
	changedBits = 0x0000000000_00_ffff // of the time of the last change to any of these
)

func hashOf(facts ...uint64) uint64 {
	var data []byte
	for _, x := range facts {
		data = binary.LittleEndian.AppendUint64(data, x)
	}
	return xxhash.Sum64(data)
}

// Pack returns a stamp as the state keeps it.
func Pack(s vfs.Stamp) uint64 {
	if !s.Known {
		return 0
	}
	return hashOf(s.Identity, uint64(s.Size), uint64(s.Modified))&contentBits |
		hashOf(uint64(s.Links), uint64(s.Owner), uint64(s.Group), uint64(s.Mode))&accessBits |
		hashOf(uint64(s.Changed))&changedBits
}

// packWhole is the other form that a state may have a stamp in: one hash of it all.
func packWhole(s vfs.Stamp) uint64 {
	return hashOf(s.Identity, uint64(s.Changed), uint64(s.Modified), uint64(s.Size)) | 1
}

// Unchanged reports whether a file provably holds what it did when its stamp was packed.
//
// A checkpoint's links and a chown move the time of change, and nothing else. So does a write in
// place that sets the time of modification back. We therefore want to see a reason for it. And none
// will do if that time is in whole seconds, as archives leave it, since two files can well share that.
func (d *Folder) Unchanged(packed uint64, now vfs.Stamp) bool {
	if packed == 0 || !now.Known {
		return false
	}
	differs := packed ^ Pack(now)
	explained := (differs&accessBits != 0 || d.accessChanged) && now.Modified%1e9 != 0
	return differs == 0 || differs&contentBits == 0 && explained || packed == packWhole(now)
}

// lockChangedAfterState notices a chown or chmod that has left all as it was. Nothing else
// touches the lock file.
func (d *Folder) lockChangedAfterState() bool {
	lock, lockErr := d.fs.Stamp(d.path(lockName))
	state, stateErr := d.fs.Stamp(d.path(stateName))
	return lockErr == nil && stateErr == nil && lock.Changed > state.Modified
}

// stampOf returns a packed stamp. Without one, a file is only read or built again.
func (d *Folder) stampOf(path string) uint64 {
	stamp, _ := d.fs.Stamp(path)
	return Pack(stamp)
}

// Bind notes a table's roster, which must be durable, and that the binding is checked.
func (d *Folder) Bind(table uint64, b Binding) {
	b.rosterStamp, b.Checked = d.stampOf(d.Shelf().Path(b.ID)), true
	d.State.Bindings[table] = b
}

// Restamp takes the present stamp of a table whose binding is checked, if only its links or its
// access have changed. The reason for that may be gone by the next Open, as a checkpoint often is.
func (d *Folder) Restamp(table uint64, now vfs.Stamp) {
	if b := d.State.Bindings[table]; b.Checked && (b.TableStamp^Pack(now))&contentBits == 0 {
		b.TableStamp = Pack(now)
		d.State.Bindings[table] = b
	}
}

// HasRoster reports whether the roster of a binding is there. It reads that only if its file was
// touched. Rot shows when it is used.
func (d *Folder) HasRoster(b Binding) bool {
	if stamp, _ := d.fs.Stamp(d.Shelf().Path(b.ID)); d.Unchanged(b.rosterStamp, stamp) {
		return true
	}
	ref, err := d.Shelf().VerifyAndSync(b.ID)
	return err == nil && ref == b.Ref
}

// Unbind forgets that any table has a roster.
func (d *Folder) Unbind(id roster.ID) {
	for table, b := range d.State.Bindings {
		if b.ID == id {
			delete(d.State.Bindings, table)
		}
	}
}

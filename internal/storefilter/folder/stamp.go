package folder

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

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

// pack returns a stamp as the state keeps it.
func pack(s vfs.Stamp) uint64 {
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

// unchanged reports whether a file provably holds what it did when its stamp was packed.
//
// A checkpoint's links and a chown move the time of change, and nothing else. So does a write in
// place that sets the time of modification back. We therefore want to see a reason for it. And none
// will do if that time is in whole seconds, as archives leave it, since two files can well share that.
func (d *Folder) unchanged(packed uint64, now vfs.Stamp) bool {
	if packed == 0 || !now.Known {
		return false
	}
	differs := packed ^ pack(now)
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
	return pack(stamp)
}

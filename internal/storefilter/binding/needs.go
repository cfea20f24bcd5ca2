package binding

import (
	"errors"

	"github.com/cespare/xxhash/v2"
)

// Needs are an estimate of what it takes to bind the latest listing, and to cover it.
type Needs struct {
	Entries     uint64 // of all its tables
	Rosters     int    // that must be made by reading tables back
	RosterBytes int64  // of those
	SpillBytes  int64  // that the largest of them takes meanwhile
}

// Needs goes by the number of keys in each table that must be read back, until Sample has done better.
func (b *Binder) Needs() (n Needs) {
	for _, e := range b.live {
		n.Entries += e.roster.Count
		if e.stage != unread {
			continue
		}
		n.Rosters++
		n.RosterBytes += e.roster.Bytes()
		if e.roster.Count > uint64(sortedAtOnce()) {
			n.SpillBytes = max(n.SpillBytes, 8*int64(e.roster.Count))
		}
	}
	return n
}

// Sample estimates the prefixes of each table that must be read back, from its first keys. There are fewer
// than keys if many keys share one. No table is sampled twice.
func (b *Binder) Sample() {
	const sampleKeys = 1024
	enough := errors.New("enough")
	for _, e := range b.live {
		if e.stage != unread || e.sampled || e.keys <= sampleKeys {
			continue
		}
		e.sampled = true
		var keys, prefixes, last uint64
		count := func(key []byte) error {
			if sum := xxhash.Sum64(key[:b.store.Split(key)]); sum != last {
				prefixes, last = prefixes+1, sum
			}
			keys++
			if keys == sampleKeys {
				return enough
			}
			return nil
		}
		err := b.store.WithTable(e.Table, func(file TableFile) error { return file.Keys(e.Table, count) })
		if errors.Is(err, enough) {
			e.roster.Count = e.keys * prefixes / keys
		}
	}
}

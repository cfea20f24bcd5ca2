package storefilter

import "github.com/graveyard-filter/graveyard/internal/storefilter/binding"

// A Table is how an adapter describes one of its store's tables.
type Table = binding.Table

// A Bound is the lowest or the highest key of a Table.
type Bound = binding.Bound

// A TableFile is how an adapter reads one.
type TableFile = binding.TableFile

// A Collector is what an adapter gives the keys of a table that the store is writing.
type Collector = binding.Collector

// PropertyName is what sstables call a Collector's property.
const PropertyName = binding.PropertyName

// A DB is an open store. Its methods call *pebble.DB, whose state is undefined after a panic,
// so no panic of theirs may be recovered.
type DB interface {
	// Tables lists the live tables of one moment. That pins none of them.
	Tables() ([]Table, error)
	// TableBytes returns the size of all those.
	TableBytes() uint64
	// QueueLength returns the number of entries that await a flush; see package recent.
	QueueLength() int
	// Flush begins a flush of the whole queue, and closes done at its end. If that would stall,
	// or bring the program's next write to stall, it begins none, and done is nil. Only Wait calls it.
	Flush() (done <-chan struct{}, err error)
	// Has looks a key up without the filter.
	Has(key []byte) (bool, error)
	// SnapshotHas takes a snapshot, and then calls wanted. If that reports true, it looks a key up in the snapshot.
	SnapshotHas(key []byte, wanted func() bool) (bool, error)
	// TablesHave reports whether a key is found without the memtables. In doubt, it is not.
	TablesHave(key []byte) bool
	// Keys calls fn with each live key, until it fails. It may leave out a table for
	// whose property skip reports true. Skip may be nil.
	Keys(skip func(property []byte) bool, fn func(key []byte) error) error
}

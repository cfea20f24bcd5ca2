package filtered

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/graveyard-filter/graveyard/internal/storefilter/metrics"
)

// FilterCollector returns the filter's Stats as metrics, whose names begin with "graveyard_". Stores that share
// a registry need labels with the same names and different values. The names "cause" and "mode" are taken.
// Unregister the collector when the store is closed.
func (d *DB) FilterCollector(labels prometheus.Labels) prometheus.Collector {
	return metrics.New(d.filter.Stats, labels)
}

// FilterStats describes the filter. It reads no file, and waits for nothing.
func (d *DB) FilterStats() Stats { return Stats(d.filter.Stats()) }

// Stats describes a store's filter. Later releases may add fields.
type Stats struct {
	InUse     bool
	Reason    string // why it stands aside, if it does
	LastFault string // the latest fault since Open, though it may be mended

	// The progress of an adoption: the store's tables, and those that have a roster.
	Tables, TablesDone int

	// Entries counts a key prefix once for each table that has it.
	Entries uint64
	// The size of the filter's file without its log, of its rosters, and of the
	// generations in memory that hold recent writes.
	FilterBytes, RosterBytes, RecentBytes uint64
	Generations                           int

	// Since Open: the Gets that the filter answered, and those that it let through in
	// vain. A deleted key counts as the latter until compaction has dropped it. A Get
	// that has not asked the filter is neither.
	GetsSaved, FalsePositives uint64
	// Since Open: the tables that were read back, and the times that the filter was
	// built from the rosters, to resize or to mend it.
	TablesRead, Rebuilds uint64

	// Advice is empty, or says why the filter saves less than a tenth of the Gets: most find
	// their key, or absent keys share prefixes with stored ones. FilterStats renews it once there
	// have been some 500 Gets since it last did, and goes by those.
	Advice string

	// In Shadow, GetsSaved, FalsePositives and TimeSaved say what On would do.
	Mode Mode
	// Cause is Reason as one of a few fixed words, fit for a label: catching_up, awaits_flush, no_room,
	// fault, obstacle, mismatch, off or closed. It is empty while InUse.
	Cause string

	// The rest are since Open.
	Gets                uint64        // every Get and Has, and each key of HasBatch, whether it asked or not
	Checked, Mismatches uint64        // the denials that were put to Pebble too, and those that were wrong
	TimesAside          uint64        // how often it has gone from in use to standing aside
	TimeAside           time.Duration // how long it has stood aside, until it was switched off or closed
	// TimeSaved is an estimate of Pebble's time for the Gets saved, less the filter's for all that asked.
	// It can fall, and be negative. It leaves out what the filter costs writes and compactions.
	TimeSaved time.Duration
}

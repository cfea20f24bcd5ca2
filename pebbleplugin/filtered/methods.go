package filtered

import (
	"reflect"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

// The methods of *pebble.DB: those that DB wraps, and those through which no key enters the store.
const (
	wrappedMethods = `Apply ApplyNoSyncWait Checkpoint Close Compact Flush Get Ingest IngestAndExcise IngestExternalFiles
		IngestWithStats Merge NewBatch NewBatchWithSize NewIndexedBatch NewIndexedBatchWithSize Set`
	harmlessMethods = `AsyncFlush CheckLevels Delete DeleteRange DeleteSized Download EstimateDiskUsage
		EstimateDiskUsageByBackingType FormatMajorVersion LogData Metrics NewEventuallyFileOnlySnapshot NewIter
		NewIterWithContext NewSnapshot ObjProvider RangeKeyDelete RangeKeySet RangeKeyUnset RatchetFormatMajorVersion
		SSTables ScanInternal ScanStatistics SetCreatorID SingleDelete TestOnlyWaitForCleaning`
)

// unknownMethod returns an error if the program was built with a Pebble that has any other.
var unknownMethod = sync.OnceValue(func() error {
	return storefilter.CheckMethods(reflect.TypeFor[*pebble.DB](), strings.Fields(wrappedMethods+" "+harmlessMethods+" "+ownMethods))
})

// The next two bring no key. They are wrapped to spare the filter some work.

// Flush is pebble.DB.Flush.
func (d *DB) Flush() error {
	d.filter.ExpectFlush()
	return d.pebbleDB.Flush()
}

// Checkpoint is pebble.DB.Checkpoint. The checkpoint has no filter until it is opened.
func (d *DB) Checkpoint(destDir string, opts ...pebble.CheckpointOption) error {
	defer d.filter.TablesLinked()
	return d.pebbleDB.Checkpoint(destDir, opts...)
}

// Package storefilter keeps one filter for a whole key-value store. It is what the
// adapters for Pebble v1 and v2 have in common, and it imports neither.
//
// The filter mirrors the store's live tables, not its user's operations. So a write
// needs no read and no fsync, and compaction does the deleting.
//
// # Terms
//
// A table's roster is the hashes of its key prefixes; see package roster. The mirror is a
// filter file that holds the sum of the rosters of the covered tables; see package folder.
//
// Keys that no covered table has yet are in generations; see package recent. Keys
// move only from there to the mirror, so a lookup asks them in that order.
//
// The reconciler is one goroutine, which owns the folder. In a round it lists the
// store's tables, binds each new one to its roster, applies the net change to the mirror, and
// drops the generations that were flushed before the listing. Events only wake it.
//
// A round can take hours, so the watcher, a second goroutine, does what cannot wait: it dates
// generations, and stops the round when the store is running out of disk.
//
// The scrubber, a third, verifies the mirror's file again and again; see scrub.go.
//
// Whenever anything is in doubt, the filter stands aside: every answer is "maybe". The file status.go keeps
// track of that, and check.go has the checks by which the filter finds that it is wrong.
//
// # A guest
//
// A program that runs on the plain store must run with the filter. So no fault of ours reaches
// a read or a write. Only [Filter.Wait] flushes, in its caller's goroutine. No panic of the store's
// is recovered. Disk and memory are taken only within bounds; see room.go, and roster.Sorting.
package storefilter

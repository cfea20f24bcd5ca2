// Package storefilter keeps one filter for a whole key-value store. It is what the
// adapters for Pebble v1 and v2 have in common, and it imports neither.
//
// The filter mirrors the store's live tables, not its user's operations. So a write
// needs no read and no fsync, and compaction does the deleting.
//
// # Terms
//
// A table's roster is the hashes of its key prefixes; see package roster. A binding
// says which roster a table has.
//
// The mirror is an ordinary filter file that holds exactly the multiset sum of the
// covered rosters. The state is a small file that lists them and the bindings. All
// these lie in the folder.
//
// Writes that no covered table has yet are in generations; see package recent. Keys
// move only from there to the mirror, so a lookup asks them in that order.
//
// The reconciler is one goroutine, which owns the folder. In a round it lists the
// store's tables, binds the new ones, applies the net change to the mirror, and drops
// the generations that were flushed before the listing. Events only wake it.
//
// Whenever anything is in doubt, the filter stands aside: every answer is "maybe".
// None of its faults ever reaches a read or a write of the store.
package storefilter

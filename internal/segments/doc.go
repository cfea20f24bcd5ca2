// Package segments is the mapped contents of one filter file. It verifies segments, looks
// fingerprints up in them, edits them, and copies them out to be written. It writes no file, and
// knows nothing of the log or of the order of changes.
//
// # Terms
//
// A segment is a table with a seal, which has its checksum. It is verified when it is first used,
// and has a [State] from then on.
//
// The file is mapped copy-on-write. A page is private once the process has a copy of its own, and
// dirty while it differs from the file. An image is a sealed copy of a dirty page.
//
// # Locks
//
// Each segment has a latch, which guards its lines and its ledger. A lookup touches no other lock,
// and where the platform allows, it only reads the latch; see [latch]. No one holds two latches.
// The mutexes of faults and reading come after the latches.
//
// Any number of goroutines may call the methods of a [Set]. An [Editor] is for one at a time, and so
// is a [Copier]. The two may run side by side.
//
// # Faults
//
// Others can write over the file, and a disk can fail to deliver a page. So whatever touches
// a mapping turns a fault into an error, and asks the [canary] afterwards.
package segments

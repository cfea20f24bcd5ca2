// Package store keeps one open filter file: its mapping, its log, and the
// checkpoints that move changes from the one to the file. It deals in
// fingerprints, not keys. The file docs/durability.md explains the protocol.
//
// # Locks
//
// Each segment has a latch, which guards its lines and its segment struct. A
// lookup touches no other lock, and where the platform allows it only reads the
// latch; see [latch].
//
// Store.mu puts changes in the order of the log. A change holds it while it
// latches its segment, so mu comes first. No one holds two latches, and no one
// holds mu across an fsync. The mutexes of faults and reading come last.
//
// # Faults
//
// Others can write over the file, and a disk can fail to deliver a page. So whatever touches
// a mapping turns a fault into an error, and asks the [canary] afterwards.
//
// The header and the image area belong to whoever runs a checkpoint: the
// background goroutine while there is one, and otherwise the caller of Open,
// Replace or Close. Those must not be called at the same time.
package store

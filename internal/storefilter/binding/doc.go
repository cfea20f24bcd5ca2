// Package binding finds the roster of each of a store's tables, and has the folder remove the other rosters.
// It does not touch the mirror, and does not decide when to work.
//
// # Terms
//
// A listing is the store's live tables at one moment. It does not keep them from being deleted.
//
// A collector writes a table's roster while the store writes the table, and names it in the table's properties. A
// table that has no such roster is read back.
//
// A survey takes a listing, opens each new table to learn which roster it has, and prunes the folder. It
// makes no file and syncs nothing.
//
// To bind a table is to make its roster durable, by reading the table back if need be, and to note that in the
// folder's state. The tables that a round is binding or covering are pinned: no survey prunes their rosters.
//
// # Locks
//
// A [Binder] belongs to the reconciler's goroutine. The [Intake] is what collectors and the store's events share
// with it, and has a mutex that is never held during I/O.
package binding

// Package grid is a rank-and-select quotient filter over a byte slice. It does
// no I/O, and never waits. A [Grid] is one filter, and an [Editor] changes it. A [Directory] is a row of grids
// for the two kernels that also handle their latches; contract.go says all that those know of their caller.
//
// # Terms
//
// A grid is a row of lines. A kernel is a routine in assembly, which has a twin in plain Go.
//
// A fingerprint is split into a bucket, which says where it belongs, and a
// remainder of r bits, which is what gets stored.
//
// A slot holds one remainder. Remainders start at 1; a slot holding 0 is free.
//
// A run is the remainders of one bucket, in adjacent slots and in no particular
// order. Runs lie in bucket order. Free slots lie between runs, never in one.
//
// A bucket's home is the slot where its run would begin in an otherwise empty
// grid. A cluster is a stretch of runs that were pushed past their homes by
// the runs before them.
//
// A tombstone is a free slot inside a cluster: the next run's home is at or
// before it, so a plain quotient filter would have pulled that run back. Nothing
// marks a tombstone, and a lookup need not notice one, since 0 matches no
// remainder.
//
// A line is 64 bytes that serve 64 buckets and hold S = 432/(r+1) slots:
//
//	bit 0          64       80         80+S      512-S*r             512
//	    +----------+--------+----------+---------+-------------------+
//	    | occupied | offset | run ends | (zeros) | S remainders      |
//	    +----------+--------+----------+---------+-------------------+
//
// Occupied says which of the line's buckets have a run. Run ends says which of
// its slots are the last of a run, whichever line that run belongs to.
//
// A line's start is its first slot plus its signed offset. Starts never
// decrease, and the runs of a line's buckets all lie between its start and the
// next line's. So the run of a line's k-th occupied bucket stops at the k-th run
// end from the line's start:
//
//	            line 0               line 1
//	slots     | a a . b c c c d | d d e . f . . . |
//	run ends  | . 1 . 1 . . 1 . | . 1 1 . 1 . . . |
//	            ^ start of line 0     ^ start of line 1 (offset +2)
//
// A policy decides where the free slots lie, and nothing else. Whether an add
// fits depends only on the fingerprints already stored, never on the policy or
// on the history of the grid.
//
// A block is a grid that is built once and never changed. It is the filter of one sstable.
//
// # Trust
//
// Contains and Count are safe on any bytes, even on bytes that change under
// them: they stay in bounds and they end. All else expects a grid that
// [Grid.Check] accepts.
package grid

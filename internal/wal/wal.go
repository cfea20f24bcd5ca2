// Package wal writes and reads the log of a filter file.
//
// A log holds two things. Its ring of batches has the operations since the last
// checkpoint, in order. Its image area has the pages that a checkpoint is about
// to overwrite in the filter file, so that a torn write there can be made good.
//
//	0        4096     8192
//	+--------+--------+-----------+------------+-------+-------+----
//	| header | marks  | directory | images ... | batch | batch | ...
//	+--------+--------+-----------+------------+-------+-------+----
//
// Nothing marks the end of the batches. Each names the number of its first
// operation, and the log ends where the next one in sequence is not found. That
// alone could not tell a torn tail, which is normal, from damage that has lost
// synced operations. So every sync is followed by a mark that says how far it
// reached, and a log that ends before its mark is corrupt.
package wal

// Path returns the name of the log of the filter file at path.
func Path(path string) string { return path + ".wal" }

// A ring finds the places of batches. A position counts all the bytes that the
// ring has ever taken, so positions only rise.
type ring struct {
	Header
	recordBytes int
}

// nextBatch returns where a batch begins that follows the position end, and how
// long it can be. A batch does not wrap: where too little is left for one
// record, it begins the next lap.
func (r ring) nextBatch(end uint64) (position uint64, room int) {
	left := r.RingBytes - end%r.RingBytes
	if left < uint64(BatchHeaderBytes+r.recordBytes) {
		end, left = end+left, r.RingBytes
	}
	return end, int(min(left, maxBatchBytes))
}

func (r ring) fileOffset(position uint64) int64 { return r.RingOffset() + int64(position%r.RingBytes) }

package wal

import (
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// Resume returns a writer that goes on at the end of the log that r has read, through f. All of the log
// is durable when it returns.
func (r *Reader) Resume(f vfs.File) (*Writer, error) {
	buf := make([]byte, 1<<20)
	// If the last writer's fsync failed, the system may still show what it will never put on the disk.
	if err := r.eachStretch(r.unsynced, r.end, buf, 0, func(offset int64, data []byte) error {
		_, err := f.WriteAt(data, offset)
		return err
	}); err != nil {
		return nil, err
	}
	if err := r.eachStretch(r.end, r.from.LogOffset+r.RingBytes, buf, BatchHeaderBytes, func(offset int64, data []byte) error {
		return r.eraseStrays(f, offset, data)
	}); err != nil {
		return nil, err
	}
	w := &Writer{ring: r.ring, file: f, head: r.end, tail: r.from.LogOffset, flushed: r.LastSeq, nextMark: r.oldMark}
	return w.start(), w.Sync(r.LastSeq)
}

// eachStretch reads the ring between two positions, as far as the file has it. Where a stretch is as long as buf,
// the next one repeats so many of its bytes.
func (r *Reader) eachStretch(from, to uint64, buf []byte, overlap int, fn func(offset int64, data []byte) error) error {
	for from < to {
		lapEnd := min(from+r.RingBytes-from%r.RingBytes, to)
		want := buf[:min(uint64(len(buf)), lapEnd-from)]
		data, err := vfs.ReadUpTo(r.file, want, r.fileOffset(from))
		if err == nil && len(data) > 0 {
			err = fn(r.fileOffset(from), data)
		}
		if err != nil {
			return err
		}
		if from += uint64(len(data)); len(data) < len(want) || from == lapEnd {
			from = lapEnd
		} else {
			from -= uint64(overlap)
		}
	}
	return nil
}

// eraseStrays spoils the batches in some free part of the ring that are later than the log's end. A power cut
// can keep those, and lose one before them. New batches might then lead up to one, and bring its operations back.
// Torn ones go too, which a second power cut could complete, and so does whatever lies where the next batch will.
func (r *Reader) eraseStrays(f vfs.File, offset int64, data []byte) error {
	next, _ := r.nextBatch(r.end)
	atNext := r.fileOffset(next) - offset
	for at := 0; at+BatchHeaderBytes < len(data); at++ {
		if first := le.Uint64(data[at+8:]); first-r.LastSeq-1 < r.RingBytes || int64(at) == atNext {
			if _, err := f.WriteAt(make([]byte, BatchHeaderBytes), offset+int64(at)); err != nil {
				return err
			}
		}
	}
	return nil
}

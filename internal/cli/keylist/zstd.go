package keylist

import (
	"encoding/binary"
	"io"

	"github.com/klauspost/compress/zstd"
)

// openZstd needs no Close, as a decoder without concurrency starts no goroutine.
func openZstd(s sniffer) (io.Reader, error) {
	const longestWindow = 1 << 31 // that of zstd --long=31
	frames := &zstdFrames{src: s}
	d, err := zstd.NewReader(frames, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(longestWindow))
	return zstdReader{d, frames}, err
}

// A zstdReader knows when its stream is cut short. The decoder takes an end within the first
// bytes of a frame for that of the stream.
type zstdReader struct {
	decoder *zstd.Decoder
	frames  *zstdFrames
}

func (r zstdReader) Read(buf []byte) (int, error) {
	n, err := r.decoder.Read(buf)
	if err == io.EOF && r.frames.cut { //nolint:errorlint // it is never wrapped
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// zstdFrames passes a stream on, and follows its frames and blocks by their sizes.
type zstdFrames struct {
	src      sniffer
	left     int64 // bytes of the part that is being passed on
	inFrame  bool  // a block comes next
	checksum bool  // the frame ends with one
	promised bool  // the last frame was a note of pzstd's on the size of the next
	cut      bool
}

func (z *zstdFrames) Read(buf []byte) (int, error) {
	if z.left == 0 {
		if _, err := z.src.Peek(1); err != nil {
			z.cut = z.inFrame || z.promised
			return 0, err
		}
		z.left = z.measure()
	}
	n, err := z.src.Read(buf[:min(int64(len(buf)), z.left)])
	z.left -= int64(n)
	z.cut = z.cut || err != nil && z.left > 0
	return n, err
}

// measure returns the size of the next part. If that makes no sense, the part is endless, and
// the decoder will say what is wrong with it.
func (z *zstdFrames) measure() int64 {
	const endless, blockHeaderBytes, repeatedByte = 1 << 62, 3, 1
	if z.inFrame {
		raw, err := z.src.Peek(blockHeaderBytes)
		if err != nil {
			return endless
		}
		header := binary.LittleEndian.Uint32(append(raw[:blockHeaderBytes:blockHeaderBytes], 0))
		size := int64(header >> 3)
		if header>>1&3 == repeatedByte {
			size = 1
		}
		z.inFrame = header&1 == 0
		if !z.inFrame && z.checksum {
			size += 4
		}
		return blockHeaderBytes + size
	}
	var h zstd.Header
	if raw, _ := z.src.Peek(zstd.HeaderMaxSize); h.Decode(raw) != nil {
		return endless
	}
	z.inFrame, z.checksum, z.promised = !h.Skippable, h.HasCheckSum, h.Skippable && h.SkippableID == 0 && h.SkippableSize == 4
	return int64(h.HeaderSize) + int64(h.SkippableSize)
}

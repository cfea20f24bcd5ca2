package keylist

import (
	"bufio"
	"bytes"
	"io"
)

// A sniffer looks at the start of a stream before it is read. It reads no further than it
// must, as someone may be typing the keys, or be waiting for the answer to one.
type sniffer struct{ *bufio.Reader }

func newSniffer(src io.Reader) sniffer {
	return sniffer{bufio.NewReaderSize(&lastingErrors{src: src}, 64<<10)}
}

func (s sniffer) startsWith(magic string) bool {
	for n := 1; n <= len(magic); n++ {
		if start, err := s.Peek(n); err != nil || !bytes.HasPrefix([]byte(magic), start) {
			return false
		}
	}
	return true
}

// start returns what has been read once that is the first key, or else so many bytes.
func (s sniffer) start(endings string, enough int) []byte {
	for {
		start, _ := s.Peek(s.Buffered())
		if len(start) >= enough || bytes.ContainsAny(start, endings) {
			return start
		}
		if start, err := s.Peek(len(start) + 1); err != nil {
			return start
		}
	}
}

// lastingErrors repeats an error, which bufio.Reader.Peek would otherwise use up.
type lastingErrors struct {
	src io.Reader
	err error
}

func (l *lastingErrors) Read(buf []byte) (n int, _ error) {
	if l.err == nil {
		n, l.err = l.src.Read(buf)
	}
	return n, l.err
}

package keylist

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/graveyard-filter/graveyard/format"
)

// Raw is the Encoding that takes a list's bytes as they are, whatever they look like.
const Raw = "raw"

// Check returns an error if the options name no known encoding.
func (o Options) Check() error {
	_, err := o.encoding()
	return err
}

func (o Options) encoding() (encoding.Encoding, error) {
	if o.Encoding == "" || o.Encoding == Raw {
		return nil, nil
	}
	if e, err := htmlindex.Get(o.Encoding); err == nil && e != encoding.Replacement {
		return e, nil
	}
	if e, _ := ianaindex.IANA.Encoding(o.Encoding); e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("unknown encoding %q; try one like windows-1252, shift_jis or utf-16le, or raw", o.Encoding)
}

// byteOrderMarks has UTF-32 first, as its mark begins like that of UTF-16.
var byteOrderMarks = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{"\xef\xbb\xbf", nil},
}

var archives = map[string]string{"zstd": "\x28\xb5\x2f\xfd", "xz": "\xfd7zXZ\x00", "zip": "PK\x03\x04", "bzip2": "BZh91AY&SY"}

// decode returns the text of a list, and whether it was converted to UTF-8.
func decode(src io.Reader, o Options) (text io.Reader, decoded bool, _ error) {
	enc, err := o.encoding()
	if err != nil || o.Encoding == Raw {
		return src, false, err
	}
	s := newSniffer(src)
	if s.startsWith("\x1f\x8b\x08") {
		unzipped, err := gzip.NewReader(s)
		if err != nil {
			return nil, false, fmt.Errorf("the gzip header is cut off or damaged: %w", err)
		}
		s = newSniffer(unzipped)
	}
	if err := s.refuseOtherFiles(); err != nil {
		return nil, false, err
	}
	for _, bom := range byteOrderMarks {
		// Binary keys may begin with anything.
		if !o.Null && s.startsWith(bom.mark) {
			_, _ = s.Discard(len(bom.mark)) // it is in the buffer
			enc = bom.encoding
			break
		}
	}
	if enc == nil {
		return s, false, nil
	}
	return enc.NewDecoder().Reader(s), true, nil
}

// A sniffer looks at the start of a stream before it is read.
type sniffer struct{ *bufio.Reader }

func newSniffer(src io.Reader) sniffer { return sniffer{bufio.NewReader(&lastingErrors{src: src})} }

// startsWith reads no further than it must, as someone may be typing the keys.
func (s sniffer) startsWith(magic string) bool {
	for n := 1; n <= len(magic); n++ {
		if start, err := s.Peek(n); err != nil || !bytes.HasPrefix([]byte(magic), start) {
			return false
		}
	}
	return true
}

func (s sniffer) refuseOtherFiles() error {
	for kind, magic := range archives {
		if s.startsWith(magic) {
			return fmt.Errorf("is compressed with %s, and only gzip is read; unpack it first", kind)
		}
	}
	if s.startsWith("GRAVEYRD") {
		page, _ := s.Peek(format.PageBytes)
		if _, err := format.DecodeHeader(page); err == nil {
			return errors.New("is a filter file, not a key list")
		}
	}
	return nil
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

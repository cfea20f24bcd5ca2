package keylist

import (
	"bytes"
	"fmt"
	"unicode"
	"unicode/utf8"
)

// doubts are the causes for a warning that are still being looked for.
type doubts struct {
	nul, codePage, undecodable, spaces bool

	// The lines at hand have one of these, so each key must be looked at.
	hasCodePage, hasUndecodable bool
}

func doubtsFor(o Options, decoded bool) doubts {
	if o.Warn == nil || o.Null || o.Encoding == Raw {
		return doubts{}
	}
	return doubts{nul: !decoded, codePage: !decoded && !o.Hex, undecodable: decoded && !o.Hex, spaces: !o.Hex && !o.Trim}
}

const replacementChar = "\ufffd"

// doubtText looks at many lines at once, which is much faster than one by one.
func (r *Reader) doubtText(text []byte) {
	d := &r.doubts
	if d.nul && bytes.IndexByte(text, 0) >= 0 {
		*d = doubts{} // all else would follow from this
		if order := utf16Order(r.buf[:r.end]); order != "" {
			r.Warn(fmt.Sprintf("%s looks like UTF-16 without a byte-order mark, and is read as raw bytes; use --encoding utf-16%s", r.name, order))
		} else {
			r.Warn(r.name + " has NUL bytes inside its lines; use --null if they end keys, or --hex for binary keys")
		}
	}
	d.hasCodePage = d.codePage && !utf8.Valid(text)
	d.hasUndecodable = d.undecodable && bytes.Contains(text, []byte(replacementChar))
}

// utf16Order returns "le" or "be" if text has its zeros where UTF-16 would.
func utf16Order(text []byte) string {
	var zeros [2]int
	for i, b := range text {
		if b == 0 {
			zeros[i%2]++
		}
	}
	dense := 4*(zeros[0]+zeros[1]) > len(text)
	switch {
	case zeros[1] > 4*zeros[0] && (dense || bytes.Contains(text, []byte("\n\x00"))):
		return "le"
	case zeros[0] > 4*zeros[1] && (dense || bytes.Contains(text, []byte("\x00\n"))):
		return "be"
	}
	return ""
}

func (r *Reader) doubtKey(key []byte) {
	d := &r.doubts
	if d.hasCodePage && !utf8.Valid(key) {
		d.codePage, d.hasCodePage = false, false
		r.warnOf(key, "is not UTF-8, and is read as raw bytes; for a legacy code page use --encoding, as in --encoding windows-1252")
	}
	if d.hasUndecodable && bytes.Contains(key, []byte(replacementChar)) {
		d.undecodable, d.hasUndecodable = false, false
		r.warnOf(key, "had bytes that are not valid in its encoding; the file may be cut off, or need another --encoding")
	}
	if d.spaces && (!plain(key[0]) || !plain(key[len(key)-1])) && len(trim(key)) < len(key) {
		d.spaces = false
		r.warnOf(key, "has spaces around it, which count as part of the key; use --trim to drop them")
	}
}

func (r *Reader) warnOf(key []byte, what string) {
	r.Warn(fmt.Sprintf("%s:%d: %.40q %s", r.name, r.line, key, what))
}

func plain(b byte) bool { return '!' <= b && b <= '~' }

// trim also drops the invisible marks that joined files and web pages leave.
func trim(line []byte) []byte {
	return bytes.TrimFunc(line, func(c rune) bool { return unicode.IsSpace(c) || c == '\ufeff' || c == '\u200b' })
}

package testkit

import (
	"encoding/binary"
	"strconv"
)

// A KeyKind appends its i-th key to buf. Different numbers give different keys.
type KeyKind func(buf []byte, i int) []byte

// KeyKinds are random keys, and those that trouble a weak hash.
var KeyKinds = map[string]KeyKind{
	"random":     func(buf []byte, i int) []byte { return append(buf, PutKey(new([16]byte), i)...) },
	"sequential": func(buf []byte, i int) []byte { return binary.BigEndian.AppendUint64(buf, uint64(i)) },
	"prefixed": func(buf []byte, i int) []byte {
		return strconv.AppendInt(append(buf, "tenant/0042/table/orders/index/by-customer/row/000000"...), int64(i), 10)
	},
}

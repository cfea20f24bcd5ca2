package main

import (
	"encoding/binary"
	"fmt"
)

const keyBytes = 16

// keys are different keys of one length, end to end.
type keys []byte

func (k keys) len() int              { return len(k) / keyBytes }
func (k keys) at(i int) []byte       { return k[i*keyBytes:][:keyBytes] }
func (k keys) slice(lo, hi int) keys { return k[lo*keyBytes : hi*keyBytes] }

func appendRandomKey(dst []byte, i int) []byte {
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(dst, mix(uint64(i))), mix(^uint64(i)))
}

func appendAccountKey(dst []byte, i int) []byte { return fmt.Appendf(dst, "acct/%011d", i) }

func makeKeys(n int, appendKey func([]byte, int) []byte) keys {
	k := make(keys, 0, n*keyBytes)
	for i := range n {
		k = appendKey(k, i)
	}
	return k
}

// countLabel rounds a number of keys for a table.
func countLabel(n int) string {
	if n >= 1e9 {
		return fmt.Sprintf("%.0fG", float64(n)/1e9)
	}
	if n >= 950_000 {
		return fmt.Sprintf("%.0fM", float64(n)/1e6)
	}
	return fmt.Sprintf("%.0fK", float64(n)/1e3)
}

package testkit

import "testing"

// NoticesAnyFlip fails the test unless a decoder reads data, and stops reading it as
// soon as any byte has a bit flipped or is cut off.
func NoticesAnyFlip(t *testing.T, name string, data []byte, reads func([]byte) bool) {
	t.Helper()
	if !reads(data) {
		t.Errorf("the %s does not come back", name)
	}
	for i := range data {
		data[i] ^= 1 << (i % 8)
		flipped := reads(data)
		data[i] ^= 1 << (i % 8)
		if flipped || reads(data[:i]) {
			t.Fatalf("the %s verifies with byte %d flipped or cut off", name, i)
		}
	}
}

//go:build !amd64 || purego || race

package segments

import "sync/atomic"

// The race detector would not see a latch that assembly takes.
const latchesInAssembly = false

func storeRelease(word *atomic.Uint64, value uint64) { word.Store(value) }

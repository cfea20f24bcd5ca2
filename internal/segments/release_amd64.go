//go:build !purego && !race

package segments

import "sync/atomic"

// latchesInAssembly says that assembly may take and release a latch.
const latchesInAssembly = true

// storeRelease stores value after all earlier writes. On amd64 a plain store does
// that, at a fraction of the cost of the full fence in atomic.Uint64.Store.
//
//go:noescape
func storeRelease(word *atomic.Uint64, value uint64)

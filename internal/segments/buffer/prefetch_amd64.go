//go:build !purego

package buffer

// prefetch asks the processor to load two lines. It never faults.
//
//go:noescape
func prefetch(a, b *byte)

//go:build !amd64 || purego || race

package store

import "sync/atomic"

func storeRelease(word *atomic.Uint64, value uint64) { word.Store(value) }

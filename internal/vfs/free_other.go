//go:build !linux && !darwin && !freebsd

package vfs

func (osFS) Free(string) (uint64, bool) { return 0, false }

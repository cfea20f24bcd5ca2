//go:build !linux && !darwin && !freebsd && !windows

package vfs

func (osFS) Volume(string) (Volume, bool) { return Volume{}, false }

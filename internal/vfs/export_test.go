//go:build unix

package vfs

// The calls that some file systems lack.
var Flock, SyncDirectory = &flock, &syncDir

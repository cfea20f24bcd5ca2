//go:build !amd64 || purego

package buffer

func prefetch(_, _ *byte) {}

//go:build !amd64 || purego

package segments

const loadsAreOrdered = false

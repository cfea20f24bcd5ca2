//go:build !amd64 || purego

package store

const loadsAreOrdered = false

//go:build !linux && !darwin

package budget

func usable() (bytes uint64, ok bool) { return 0, false }

//go:build unix

package main

import "syscall"

// cpuSeconds returns the processor time that all this process's threads have taken.
func cpuSeconds() float64 {
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) != nil {
		return missing
	}
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9
}

//go:build !purego

package table

import "golang.org/x/sys/cpu"

// haveKernels reports whether this processor runs the kernels for r = 8. They
// avoid PDEP and PEXT, which are very slow on AMD processors before Zen 3.
var haveKernels = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT

// contains8 is Table.Contains for a run that ends within two lines, and within
// 64 slots, of its line's start. It is safe on any bytes and any bucket.
//
//go:noescape
func contains8(data []byte, bucket int, rem uint8) verdict

// match8 is line.match.
//
//go:noescape
func match8(l *line, rem uint8) bitset

// shiftUp8 is line.shiftUp, for the remainders alone.
//
//go:noescape
func shiftUp8(l *line, lo, hi, rem uint8) uint8

// shiftDown8 is line.shiftDown, for the remainders alone.
//
//go:noescape
func shiftDown8(l *line, lo, hi, rem uint8) uint8

// prefetch starts to load l and the lines on either side, which need not exist.
//
//go:noescape
func prefetch(l *line)

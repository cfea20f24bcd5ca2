//go:build !purego

package table

import "golang.org/x/sys/cpu"

// haveKernels reports whether this processor runs the kernels. They
// avoid PDEP and PEXT, which are very slow on AMD processors before Zen 3.
var haveKernels = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT

// probeTable is Table.Contains, for any width. It may be Undecided.
//
//go:noescape
func probeTable(data []byte, w *width, bucket int, rem uint32) Verdict

//go:noescape
func probeDirectory(d *Directory, fingerprint uint64) Verdict

//go:noescape
func probeDirectoryAll(d *Directory, fingerprints []uint64, verdicts []Verdict)

//go:noescape
func prefetchDirectory(d *Directory, fingerprints []uint64)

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

//go:build !purego

package grid

import "golang.org/x/sys/cpu"

// haveKernels reports whether this processor runs the kernels.
var haveKernels = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT

// fastDeposit reports whether PDEP and PEXT are quick. They take up to hundreds of
// cycles on AMD processors before Zen 3, which alone have them but lack ERMS.
var fastDeposit = cpu.X86.HasERMS

// haveWideKernels reports whether it also runs those for AVX-512, which need a quick PDEP.
var haveWideKernels = haveKernels && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512VL && cpu.X86.HasAVX512VBMI

// probeGrid is Grid.Contains, for any width. It may be Undecided.
//
//go:noescape
func probeGrid(data []byte, w *width, bucket int, rem uint32) Verdict

//go:noescape
func blockContains(block []byte, hash uint64) bool

//go:noescape
func probeDirectory(d *Directory, fingerprint uint64) Verdict

//go:noescape
func probeDirectoryAll(d *Directory, fingerprints []uint64, verdicts []Verdict)

//go:noescape
func prefetchDirectory(d *Directory, fingerprints []uint64)

// scatterHashes is Grid.scatterChunk, for any width.
//
//go:noescape
func scatterHashes(data []byte, w *width, hashes []uint64, cursors []cursor, starts []int32)

// usedSlots is line.used. It needs PEXT.
//
//go:noescape
func usedSlots(l *line, w *width) bitset

// freeSlots is line.free, without PEXT. It also returns slots that do not exist.
//
//go:noescape
func freeSlots(l *line, spreads []spread) bitset

// shiftBitsUp is line.shiftUp, for the remainders alone, given the bits at which
// slots lo and hi begin.
//
//go:noescape
func shiftBitsUp(l *line, r, lo, hi, rem int)

// shiftBitsDown is the same for line.shiftDown.
//
//go:noescape
func shiftBitsDown(l *line, r, lo, hi, rem int)

// match8 is line.match, for the whole of a line of 8-bit remainders.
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

// The next two are Editor.Apply. They set grid to the number of each grid that they go into.
//
//go:noescape
func applyRecordsAVX2(d *Directory, records []uint64, seq uint64, grid *int) (done int)

//go:noescape
func applyRecordsAVX512(d *Directory, records []uint64, seq uint64, grid *int) (done int)

//go:build !amd64 || purego

package grid

// Without assembly, the plain Go beside each kernel's call does all the work. The
// kernels are declared only to compile.
const haveKernels, haveWideKernels, fastDeposit = false, false, false

const noKernels = "grid: kernel called in a build without assembly"

func probeGrid([]byte, *width, int, uint32) Verdict             { panic(noKernels) }
func probeDirectoryAll(*Directory, []uint64, []Verdict)         { panic(noKernels) }
func prefetchDirectory(*Directory, []uint64)                    { panic(noKernels) }
func scatterHashes([]byte, *width, []uint64, []cursor, []int32) { panic(noKernels) }
func usedSlots(*line, *width) bitset                            { panic(noKernels) }
func freeSlots(*line, []spread) bitset                          { panic(noKernels) }
func shiftBitsUp(*line, int, int, int, int)                     { panic(noKernels) }
func shiftBitsDown(*line, int, int, int, int)                   { panic(noKernels) }
func match8(*line, uint8) bitset                                { panic(noKernels) }
func shiftUp8(*line, uint8, uint8, uint8) uint8                 { panic(noKernels) }
func shiftDown8(*line, uint8, uint8, uint8) uint8               { panic(noKernels) }
func applyRecordsAVX2(*Directory, []uint64, uint64, *int) int   { panic(noKernels) }
func applyRecordsAVX512(*Directory, []uint64, uint64, *int) int { panic(noKernels) }

func blockContains(block []byte, hash uint64) bool { return blockContainsInGo(block, hash) }
func probeDirectory(d *Directory, fingerprint uint64) Verdict {
	return probeDirectoryInGo(d, fingerprint)
}

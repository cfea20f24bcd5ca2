//go:build !amd64 || purego

package table

// Without assembly no width sets vector, so the word-parallel Go beside each
// kernel's call does all the work. The kernels are declared only to compile.
const haveKernels = false

const noKernels = "table: vector kernel called in a build without assembly"

func contains8([]byte, int, uint8) verdict        { panic(noKernels) }
func match8(*line, uint8) bitset                  { panic(noKernels) }
func shiftUp8(*line, uint8, uint8, uint8) uint8   { panic(noKernels) }
func shiftDown8(*line, uint8, uint8, uint8) uint8 { panic(noKernels) }

// prefetch is only a hint, and Go has no portable way to give it.
func prefetch(*line) {}

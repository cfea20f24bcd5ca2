//go:build !purego

#include "textflag.h"

// At r = 8 a line is: occupied in bytes 0-7, offset in 8-9, run ends in 10-15,
// and 48 one-byte remainders in 16-63.

// MATCH sets out to the slots of the line at off(base) that equal Y0's bytes.
#define MATCH(off, base, out, tmp) \
	VPCMPEQB  (off+16)(base), X0, X1 \
	VPCMPEQB  (off+32)(base), Y0, Y2 \
	VPMOVMSKB X1, out                \
	VPMOVMSKB Y2, tmp                \
	SHLQ      $16, tmp               \
	ORQ       tmp, out

// RANK takes the first match out of AX, and sets R11 to 1 if exactly CX of the
// run ends in R8 come before it. With no match left it counts all of R8.
#define RANK \
	LEAQ    -1(AX), DX \
	ANDNQ   DX, AX, BX \
	ANDQ    DX, AX     \
	ANDQ    R8, BX     \
	POPCNTQ BX, BX     \
	CMPL    BX, CX     \
	CMOVLEQ R10, R11

// The lookup has no branch that depends on the answer, so that the processor
// can run ahead into the next lookup while this one waits for memory.
//
// func contains8(data []byte, bucket int, rem uint8) verdict
TEXT ·contains8(SB), NOSPLIT, $0-41
	MOVQ data_base+0(FP), SI
	MOVQ data_len+8(FP), R9
	MOVQ bucket+24(FP), CX
	MOVQ CX, DI
	ANDQ $-64, DI             // 64 buckets to 64 bytes: the line's place in data
	CMPQ DI, R9
	JAE  undecided
	PREFETCHT0 -64(SI)(DI*1)
	PREFETCHT0 64(SI)(DI*1)

	// R10 = whether the bucket has a run, CX = how many runs come before it.
	MOVQ    (SI)(DI*1), AX
	SHRXQ   CX, AX, R10
	ANDL    $1, R10
	ANDL    $63, CX
	BZHIQ   CX, AX, CX
	POPCNTQ CX, CX

	// Divide the offset by 48, rounding down: DI = the line that holds the
	// start, R12 = the start's index in it, R13 = 48 - R12.
	MOVWQSX 8(SI)(DI*1), R12
	IMUL3Q  $43691, R12, AX
	ADDQ    $16384, AX
	SARQ    $21, AX
	IMUL3Q  $48, AX, R13
	SHLQ    $6, AX
	ADDQ    AX, DI
	SUBQ    R13, R12
	MOVL    $48, R13
	SUBL    R12, R13
	SUBQ    $64, R9
	CMPQ    DI, R9
	JAE     undecided         // that line and the next must both exist
	ADDQ    DI, SI

	// R8 = the run ends from the start on. The bucket's must be among them.
	MOVQ    8(SI), R8
	MOVQ    72(SI), AX
	SHRQ    $16, R8
	SHRQ    $16, AX
	SHRXQ   R12, R8, R8
	SHLXQ   R13, AX, AX
	ORQ     AX, R8
	POPCNTQ R8, AX
	SUBL    R10, AX
	CMPL    AX, CX
	JLT     undecided

	// AX = the slots from the start on that hold rem.
	VPBROADCASTB rem+32(FP), Y0
	MATCH(0, SI, AX, DX)
	MATCH(64, SI, BX, DX)
	VZEROUPPER
	SHRXQ R12, AX, AX
	SHLXQ R13, BX, BX
	ORQ   BX, AX

	XORL R11, R11
	RANK
	RANK

more:
	RANK
	TESTQ AX, AX
	JNZ   more
	MOVB  R11, ret+40(FP)
	RET

undecided:
	MOVB $2, ret+40(FP)
	RET

// func match8(l *line, rem uint8) bitset
TEXT ·match8(SB), NOSPLIT, $0-24
	MOVQ         l+0(FP), SI
	VPBROADCASTB rem+8(FP), Y0
	MATCH(0, SI, AX, DX)
	VZEROUPPER
	MOVQ         AX, ret+16(FP)
	RET

// The numbers of the 48 slots.
DATA slotIndex<>+0(SB)/8, $0x0706050403020100
DATA slotIndex<>+8(SB)/8, $0x0f0e0d0c0b0a0908
DATA slotIndex<>+16(SB)/8, $0x1716151413121110
DATA slotIndex<>+24(SB)/8, $0x1f1e1d1c1b1a1918
DATA slotIndex<>+32(SB)/8, $0x2726252423222120
DATA slotIndex<>+40(SB)/8, $0x2f2e2d2c2b2a2928
GLOBL slotIndex<>(SB), RODATA|NOPTR, $48

// STORE writes 16 slots, from slot i on. Those below X6 or above X7 keep their
// old value, slot hole gets X8, and the rest get their shifted value.
#define STORE(i, old, shifted, hole) \
	VMOVDQU   slotIndex<>+i(SB), X9     \
	VPCMPEQB  X9, hole, X10             \
	VPBLENDVB X10, X8, shifted, shifted \
	VPCMPGTB  X9, X6, X10               \
	VPCMPGTB  X7, X9, X9                \
	VPOR      X9, X10, X10              \
	VPBLENDVB X10, old, shifted, old    \
	VMOVDQU   old, (16+i)(SI)

// func shiftUp8(l *line, lo, hi, rem uint8) uint8
TEXT ·shiftUp8(SB), NOSPLIT, $0-17
	MOVQ         l+0(FP), SI
	MOVBLZX      hi+9(FP), AX
	MOVBLZX      16(SI)(AX*1), AX
	MOVB         AX, ret+16(FP)
	VPBROADCASTB lo+8(FP), X6
	VPBROADCASTB hi+9(FP), X7
	VPBROADCASTB rem+10(FP), X8
	VMOVDQU      16(SI), X0
	VMOVDQU      32(SI), X1
	VMOVDQU      48(SI), X2
	VPSLLDQ      $1, X0, X3
	VPALIGNR     $15, X0, X1, X4
	VPALIGNR     $15, X1, X2, X5
	STORE(0, X0, X3, X6)
	STORE(16, X1, X4, X6)
	STORE(32, X2, X5, X6)
	RET

// func shiftDown8(l *line, lo, hi, rem uint8) uint8
TEXT ·shiftDown8(SB), NOSPLIT, $0-17
	MOVQ         l+0(FP), SI
	MOVBLZX      lo+8(FP), AX
	MOVBLZX      16(SI)(AX*1), AX
	MOVB         AX, ret+16(FP)
	VPBROADCASTB lo+8(FP), X6
	VPBROADCASTB hi+9(FP), X7
	VPBROADCASTB rem+10(FP), X8
	VMOVDQU      16(SI), X0
	VMOVDQU      32(SI), X1
	VMOVDQU      48(SI), X2
	VPALIGNR     $1, X0, X1, X3
	VPALIGNR     $1, X1, X2, X4
	VPSRLDQ      $1, X2, X5
	STORE(0, X0, X3, X7)
	STORE(16, X1, X4, X7)
	STORE(32, X2, X5, X7)
	RET

// func prefetch(l *line)
TEXT ·prefetch(SB), NOSPLIT, $0-8
	MOVQ       l+0(FP), AX
	PREFETCHT0 (AX)
	PREFETCHT0 -64(AX)
	PREFETCHT0 64(AX)
	RET

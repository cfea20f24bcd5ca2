//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// These are the kernels for lines of any width.

// GATHER appends to AX, for each remainder that ends in a word, whether it is not 0.
#define GATHER(i, sum) \
	ORQ   (8*i)(SI), sum                  \
	PEXTQ (width_tops+8*i)(DI), sum, sum  \
	MOVQ  (width_endedBefore+8*i)(DI), CX \
	SHLXQ CX, sum, sum                    \
	ORQ   sum, AX

#define LOWER(i, sum) \
	MOVQ (8*i)(SI), sum \
	ANDQ (width_lows+8*i)(DI), sum

// usedSlots treats the remainders as one long number. Adding all ones to the lower
// bits of each carries into its top bit, unless they are all 0.
//
// func usedSlots(l *line, w *width) bitset
TEXT ·usedSlots(SB), NOSPLIT, $0-24
	MOVQ l+0(FP), SI
	MOVQ w+8(FP), DI
	XORL AX, AX
	LOWER(1, BX)
	LOWER(2, DX)
	LOWER(3, R8)
	LOWER(4, R9)
	LOWER(5, R10)
	LOWER(6, R11)
	LOWER(7, R12)
	ADDQ (width_lows+8)(DI), BX
	ADCQ (width_lows+16)(DI), DX
	ADCQ (width_lows+24)(DI), R8
	ADCQ (width_lows+32)(DI), R9
	ADCQ (width_lows+40)(DI), R10
	ADCQ (width_lows+48)(DI), R11
	ADCQ (width_lows+56)(DI), R12
	GATHER(1, BX)
	GATHER(2, DX)
	GATHER(3, R8)
	GATHER(4, R9)
	GATHER(5, R10)
	GATHER(6, R11)
	GATHER(7, R12)
	MOVQ AX, ret+16(FP)
	RET

// func freeSlots(l *line, spreads []spread) bitset
TEXT ·freeSlots(SB), NOSPLIT, $0-40
	MOVQ   l+0(FP), SI
	MOVQ   spreads_base+8(FP), DI
	MOVQ   spreads_len+16(FP), CX
	IMUL3Q $spread__size, CX, CX
	XORL   AX, AX
	VPXOR  X1, X1, X1

previous:
	SUBQ        $spread__size, CX
	MOVBLZX     spread_from(DI)(CX*1), BX
	MOVBLZX     (spread_from+1)(DI)(CX*1), DX
	VMOVDQU     (SI)(BX*1), X0
	VINSERTI128 $1, (SI)(DX*1), Y0, Y0
	VPSHUFB     spread_shuffle(DI)(CX*1), Y0, Y0
	VPAND       spread_masks(DI)(CX*1), Y0, Y0
	VPCMPEQD    Y1, Y0, Y0
	VMOVMSKPS   Y0, BX
	SHLQ        $8, AX
	ORQ         BX, AX
	TESTQ       CX, CX
	JNZ         previous
	VZEROUPPER
	MOVQ        AX, ret+32(FP)
	RET

// The first bit of each word of a line.
DATA wordStarts<>+0(SB)/8, $0
DATA wordStarts<>+8(SB)/8, $64
DATA wordStarts<>+16(SB)/8, $128
DATA wordStarts<>+24(SB)/8, $192
DATA wordStarts<>+32(SB)/8, $256
DATA wordStarts<>+40(SB)/8, $320
DATA wordStarts<>+48(SB)/8, $384
DATA wordStarts<>+56(SB)/8, $448
GLOBL wordStarts<>(SB), RODATA|NOPTR, $64

// The shifts work on a line as two vectors. They rely on a shift by 64 or more, or by
// a negative count, giving 0.
//
// SETUP loads the line into Y0 and Y1. It sets Y6 to r, Y7 to 64-r, Y8 to the
// remainder that comes in, and Y10 to all ones.
#define SETUP \
	MOVQ         l+0(FP), SI            \
	VMOVDQU      (SI), Y0               \
	VMOVDQU      32(SI), Y1             \
	VPBROADCASTQ r+8(FP), Y6            \
	VPBROADCASTQ wordStarts<>+8(SB), Y7 \
	VPSUBQ       Y6, Y7, Y7             \
	VPBROADCASTQ rem+32(FP), Y8         \
	VPCMPEQQ     Y10, Y10, Y10

// FROM sets mask to the bits of the words at Y15 that are at or after a bit of the line.
#define FROM(bit, mask) \
	VPSUBUSW Y15, bit, mask \
	VPSLLVQ  mask, Y10, mask

// STORE writes half a line. It clears the bits from Y13 to just below Y14, fills those
// from Y11 to just below Y12 with their shifted values, and puts the remainder at Y9.
#define STORE(half, old, shifted) \
	VMOVDQU wordStarts<>+half(SB), Y15 \
	FROM(Y11, Y4)                      \
	FROM(Y12, Y5)                      \
	VPXOR   Y4, Y5, Y4                 \
	VPAND   Y4, shifted, shifted       \
	FROM(Y13, Y4)                      \
	FROM(Y14, Y5)                      \
	VPXOR   Y4, Y5, Y4                 \
	VPANDN  old, Y4, old               \
	VPOR    shifted, old, old          \
	VPSUBQ  Y15, Y9, Y4                \
	VPSUBQ  Y9, Y15, Y5                \
	VPSLLVQ Y4, Y8, Y4                 \
	VPSRLVQ Y5, Y8, Y5                 \
	VPOR    Y4, Y5, Y4                 \
	VPOR    Y4, old, old               \
	VMOVDQU old, half(SI)

// func shiftBitsUp(l *line, r, lo, hi, rem int)
TEXT ·shiftBitsUp(SB), NOSPLIT, $0-40
	SETUP
	VPBROADCASTQ lo+16(FP), Y9
	VPBROADCASTQ hi+24(FP), Y12
	VPADDQ       Y6, Y12, Y12
	VPADDQ       Y6, Y9, Y11
	VMOVDQA      Y9, Y13
	VMOVDQA      Y12, Y14

	// Each word takes the top of the word before it.
	VPERMQ   $0x93, Y0, Y2
	VPERMQ   $0x93, Y1, Y3
	VPBLENDD $0x03, Y2, Y3, Y3
	VPSRLVQ  Y7, Y2, Y2
	VPSRLVQ  Y7, Y3, Y3
	VPSLLVQ  Y6, Y0, Y4
	VPSLLVQ  Y6, Y1, Y5
	VPOR     Y4, Y2, Y2
	VPOR     Y5, Y3, Y3
	STORE(0, Y0, Y2)
	STORE(32, Y1, Y3)
	VZEROUPPER
	RET

// func shiftBitsDown(l *line, r, lo, hi, rem int)
TEXT ·shiftBitsDown(SB), NOSPLIT, $0-40
	SETUP
	VPBROADCASTQ hi+24(FP), Y9
	VPBROADCASTQ lo+16(FP), Y11
	VMOVDQA      Y9, Y12
	VMOVDQA      Y11, Y13
	VPADDQ       Y6, Y9, Y14

	// Each word takes the bottom of the word after it.
	VPERMQ   $0x39, Y0, Y2
	VPERMQ   $0x39, Y1, Y3
	VPBLENDD $0xc0, Y3, Y2, Y2
	VPSLLVQ  Y7, Y2, Y2
	VPSLLVQ  Y7, Y3, Y3
	VPSRLVQ  Y6, Y0, Y4
	VPSRLVQ  Y6, Y1, Y5
	VPOR     Y4, Y2, Y2
	VPOR     Y5, Y3, Y3
	STORE(0, Y0, Y2)
	STORE(32, Y1, Y3)
	VZEROUPPER
	RET

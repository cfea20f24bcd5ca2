//go:build !purego

#include "textflag.h"

// At r = 8 a line is: occupied in bytes 0-7, offset in 8-9, run ends in 10-15,
// and 48 one-byte remainders in 16-63.

// func match8(l *line, rem uint8) bitset
TEXT ·match8(SB), NOSPLIT, $0-24
	MOVQ         l+0(FP), SI
	VPBROADCASTB rem+8(FP), Y0
	VPCMPEQB     16(SI), X0, X1
	VPCMPEQB     32(SI), Y0, Y2
	VPMOVMSKB    X1, AX
	VPMOVMSKB    Y2, DX
	VZEROUPPER
	SHLQ         $16, DX
	ORQ          DX, AX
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

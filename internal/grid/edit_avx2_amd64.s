//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "place_amd64.h"
#include "window_amd64.h"

// These are the macros of edit_amd64.h for AVX2. A line's slots are two vectors: X0 has its bytes 16 to 31,
// and Y1 the rest. X2 and Y3 are the copy that STORE takes, and X4 and Y5 the other one.

// To turn a set of slots into a mask of bytes, byte i takes byte i/8 of the set, and tests bit i%8 of that.
DATA setBytes<>+0(SB)/8, $0x0202020202020202
DATA setBytes<>+8(SB)/8, $0x0303030303030303
DATA setBytes<>+16(SB)/8, $0x0404040404040404
DATA setBytes<>+24(SB)/8, $0x0505050505050505
DATA setBytes<>+32(SB)/8, $0x0606060606060606
DATA setBytes<>+40(SB)/8, $0x0707070707070707
GLOBL setBytes<>(SB), RODATA|NOPTR, $48

DATA setBits<>+0(SB)/8, $0x8040201008040201
GLOBL setBits<>(SB), RODATA|NOPTR, $8

#define BEGIN \
	VPBROADCASTQ setBits<>(SB), Y8 \
	VPXOR        X9, X9, X9

#define END VZEROUPPER

// ZEROS sets a register to the free slots, given the two vectors of a line.
#define ZEROS(low, high, found, scratch) \
	VPCMPEQB  low, X9, X6    \
	VPCMPEQB  high, Y9, Y7   \
	VPMOVMSKB X6, found      \
	VPMOVMSKB Y7, scratch    \
	SHLQ      $16, found     \
	SHLQ      $32, scratch   \
	ORQ       scratch, found

#define FREE(found) ZEROS(16(SI)(R9*1), 32(SI)(R9*1), found, AX)
#define LOADEDFREE(found) ZEROS(X0, Y1, found, DX)

#define SEEK \
	VMOVD        BX, X0 \
	VPBROADCASTB X0, Y0

#define FIND(found) \
	MATCH256(found, R10) \
	JOIN8(found, AX)

#define LOAD \
	VMOVDQU 16(DI), X0 \
	VMOVDQU 32(DI), Y1

#define UP(low, high) \
	VMOVDQU 15(DI), low \
	VMOVDQU 31(DI), high

// A load from byte 33 would reach into the next line, which the last line of a file does not have.
#define DOWN(low, high) \
	VMOVDQU  17(DI), low \
	VMOVDQU  48(DI), X6  \
	VPALIGNR $1, Y1, Y6, high

#define LOADUP \
	LOAD \
	UP(X2, Y3)

#define LOADDOWN \
	LOAD \
	DOWN(X2, Y3)

#define LOADBOTH \
	LOADUP \
	DOWN(X4, Y5)

#define CHOOSE \
	VMOVQ        R8, X6         \
	VPBROADCASTQ X6, Y6         \
	VPBLENDVB    X6, X4, X2, X2 \
	VPBLENDVB    Y6, Y5, Y3, Y3

#define STORE \
	VMOVQ        R8, X6                    \
	VPBROADCASTQ X6, Y6                    \
	VPSHUFB      setBytes<>+16(SB), Y6, Y7 \
	VPSHUFB      setBytes<>(SB), X6, X6    \
	VPAND        X8, X6, X6                \
	VPAND        Y8, Y7, Y7                \
	VPCMPEQB     X8, X6, X6                \
	VPCMPEQB     Y8, Y7, Y7                \
	VPBLENDVB    X6, X2, X0, X0            \
	VPBLENDVB    Y7, Y3, Y1, Y1            \
	VMOVDQU      X0, 16(DI)                \
	VMOVDQU      Y1, 32(DI)                \
	TZCNTQ       R10, AX                   \
	MOVB         BX, (DI)(AX*1)            \
	MOVQ         8(DI), AX

// func applyRecordsAVX2(d *Directory, records []uint64, seq uint64, grid *int) (done int)
TEXT ·applyRecordsAVX2(SB), NOSPLIT, $96-56
#include "edit_amd64.h"

//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "place_amd64.h"
#include "window_amd64.h"

// These are the macros of edit_amd64.h for AVX-512, where a line is one vector. They use only registers
// from Z16 on, which need no VZEROUPPER. Z16 is the line, Z17 and Z18 are its copies, and Z20 and Z21 make those.

// Byte i is i-1. From byte 2 on, the same bytes serve to shift down.
DATA neighbours<>+0(SB)/8, $0x06050403020100ff
DATA neighbours<>+8(SB)/8, $0x0e0d0c0b0a090807
DATA neighbours<>+16(SB)/8, $0x161514131211100f
DATA neighbours<>+24(SB)/8, $0x1e1d1c1b1a191817
DATA neighbours<>+32(SB)/8, $0x262524232221201f
DATA neighbours<>+40(SB)/8, $0x2e2d2c2b2a292827
DATA neighbours<>+48(SB)/8, $0x363534333231302f
DATA neighbours<>+56(SB)/8, $0x3e3d3c3b3a393837
DATA neighbours<>+64(SB)/8, $0x000000000000403f
GLOBL neighbours<>(SB), RODATA|NOPTR, $72

#define BEGIN \
	VMOVDQU64 neighbours<>(SB), Z20 \
	VMOVDQU64 neighbours<>+2(SB), Z21

#define END

#define FREE(found) \
	VMOVDQU64 (SI)(R9*1), Z16 \
	VPTESTNMB Z16, Z16, K1    \
	KMOVQ     K1, found

#define SEEK VPBROADCASTB BX, Z16

#define FIND(found) \
	MATCH512(found) \
	JOIN8(found, AX)

#define LOADUP \
	VMOVDQU64 (DI), Z16 \
	VPERMB    Z16, Z20, Z17

#define LOADDOWN \
	VMOVDQU64 (DI), Z16 \
	VPERMB    Z16, Z21, Z17

#define LOADBOTH \
	VMOVDQU64 (DI), Z16     \
	VPTESTNMB Z16, Z16, K1  \
	VPERMB    Z16, Z20, Z17 \
	VPERMB    Z16, Z21, Z18

#define LOADEDFREE(found) KMOVQ K1, found

#define CHOOSE \
	KMOVQ    R8, K3 \
	VMOVDQU8 Z18, K3, Z17

#define STORE \
	KMOVQ        R8, K1       \
	KMOVQ        R10, K2      \
	VPBROADCASTB BX, K2, Z17  \
	VMOVDQU8     Z17, K1, Z16 \
	MOVQ         8(DI), AX    \
	VMOVDQU64    Z16, (DI)

// func applyRecordsAVX512(d *Directory, records []uint64, seq uint64, grid *int) (done int)
TEXT ·applyRecordsAVX512(SB), NOSPLIT, $96-56
#include "edit_amd64.h"

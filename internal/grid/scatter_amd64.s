//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func scatterHashes(data []byte, w *width, hashes []uint64, cursors []cursor, starts []int32)
TEXT ·scatterHashes(SB), NOSPLIT, $0-104
	MOVQ data_base+0(FP), SI
	MOVQ data_len+8(FP), R9
	MOVQ w+24(FP), DI
	MOVQ hashes_base+32(FP), R10
	MOVQ hashes_len+40(FP), R11
	MOVQ cursors_base+56(FP), R12
	MOVQ starts_base+80(FP), R13
	LEAQ (R10)(R11*8), R10
	NEGQ R11
	JZ   done

next:
	// A block that outgrows the cache would cost each hash two misses in a row, so
	// ask early for the cursor and the likely line of a later one.
	CMPQ       R11, $-16
	JGE        place
	MOVQ       128(R10)(R11*8), DX
	MULXQ      R9, CX, CX
	PREFETCHT0 (R12)(CX*1)
	PREFETCHT0 (SI)(CX*1)

place:
	// CX = the bucket, BX = the remainder.
	MOVQ  (R10)(R11*8), DX
	MULXQ R9, DX, CX
	MULXQ width_mask(DI), BX, BX
	INCL  BX

	// DX = the slot, AX = 1 if it ends the run.
	MOVBLZX (R12)(CX*1), AX
	LEAL    -1(AX), DX
	ANDL    $(const_cursorAtEnd-1), DX
	MOVB    DX, (R12)(CX*1)
	SHRL    $7, AX
	SHRQ    $6, CX
	ADDL    (R13)(CX*4), DX

	// CX = its line, DX = its index there.
	MULXQ width_perSlots(DI), CX, CX
	MOVQ  width_slots(DI), R8
	IMULQ CX, R8
	SUBL  R8, DX
	SHLQ  $6, CX
	ADDQ  SI, CX
	SHLXQ DX, AX, AX
	ORQ   AX, 10(CX)

	// Write through the eight bytes that end with the remainder.
	IMULQ width_r(DI), DX
	ADDQ  width_firstBit(DI), DX
	MOVQ  width_r(DI), AX
	LEAL  7(DX)(AX*1), AX
	ANDL  $-8, AX
	SUBL  AX, DX
	SHLXQ DX, BX, BX
	SHRL  $3, AX
	ORQ   BX, -8(CX)(AX*1)
	INCQ  R11
	JNZ   next

done:
	RET

//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "place_amd64.h"
#include "window_amd64.h"

// START finds the run ends of the 64 slots from the start of the line at DX. It sets SI to the
// line that holds the start, R12 to the start's index in that, R11 to the slots in a line, R9 to
// those from the start to the next line, and R8 to the run ends. Both lines must exist.
#define START \
	MOVQ    width_slots(DI), R11       \
	MOVWQSX 8(SI)(DX*1), R12           \
	SHRQ    $6, DX                     \
	IMULQ   R11, DX                    \
	ADDQ    R12, DX                    \
	MULXQ   width_perSlots(DI), AX, AX \
	MOVQ    DX, R12                    \
	SHRQ    $6, R9                     \
	DECQ    R9                         \
	CMPQ    AX, R9                     \
	JAE     undecided                  \
	MOVQ    AX, DX                     \
	SHLQ    $6, AX                     \
	ADDQ    AX, SI                     \
	IMULQ   R11, DX                    \
	SUBQ    DX, R12                    \
	BZHIQ   R11, 10(SI), R8            \
	BZHIQ   R11, 74(SI), AX            \
	MOVL    R11, R9                    \
	SUBL    R12, R9                    \
	SHRXQ   R12, R8, R8                \
	SHLXQ   R9, AX, AX                 \
	ORQ     AX, R8

// probe looks up a remainder in a run that ends within two lines, and within 64
// slots, of its line's start. It is safe on any bytes and any bucket.
//
// No branch depends on the answer, so the processor can run ahead into the next
// lookup while this one waits for memory.
//
// In:  SI = the grid, R9 = its size in bytes, DI = its width, CX = the bucket,
//      BX = the remainder.
// Out: AX = the verdict. R13, R14, R15 and X8 on are kept.
TEXT probe<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ CX, DX
	ANDQ $-64, DX // 64 buckets to 64 bytes: this is where the bucket's line is
	CMPQ DX, R9
	JAE  undecided
	PREFETCHT0 -64(SI)(DX*1)
	PREFETCHT0 64(SI)(DX*1)

	RANK
	ANDL $1, R10

	// The end of the bucket's run, or else of the next, must be among the run ends.
	START
	POPCNTQ R8, AX
	CMPL    AX, CX
	JLE     undecided

	CMPL R11, $48
	JNE  anyWidth

	// At r = 8, compare the remainder with both lines whole: DX = the slots from
	// the start on that hold it. There are few, so rank them instead of selecting.
	VMOVD        BX, X0
	VPBROADCASTB X0, Y0
	VPCMPEQB     16(SI), X0, X1
	VPCMPEQB     32(SI), Y0, Y2
	VPCMPEQB     80(SI), X0, X3
	VPCMPEQB     96(SI), Y0, Y4
	VPMOVMSKB    X1, DX
	VPMOVMSKB    Y2, AX
	VPMOVMSKB    X3, BX
	VPMOVMSKB    Y4, R11
	VZEROUPPER
	SHLQ         $16, AX
	SHLQ         $16, R11
	ORQ          AX, DX
	ORQ          R11, BX
	SHRXQ        R12, DX, DX
	SHLXQ        R9, BX, BX
	ORQ          BX, DX
	XORL         AX, AX

	// TAKE takes the first match out of DX. It is the bucket's if exactly CX run
	// ends come before it. With no match left it counts them all, which is too many.
#define TAKE \
	TZCNTQ  DX, BX     \
	BZHIQ   BX, R8, BX \
	POPCNTQ BX, BX     \
	CMPL    BX, CX     \
	CMOVLEQ R10, AX    \
	BLSRQ   DX, DX

	TAKE
	TAKE

nextMatch:
	TAKE
	JNZ nextMatch
	RET

anyWidth:
	// R9 = the run's last slot, from the start. For a bucket without a run, the next
	// one is searched in vain.
	IMULQ  width_ones(DI), BX
	CMPB   width_deposits(DI), $0
	JEQ    selectByCounting
	XORL   AX, AX
	BTSQ   CX, AX
	PDEPQ  R8, AX, AX
	TZCNTQ AX, R9

selected:
	// CX = the bits to search, back to the run end before. SI = the line of the last
	// slot, and R12 = the bits of its remainders up to and including that one.
	BZHIQ   R9, R8, AX
	LEAQ    1(AX)(AX*1), AX
	LZCNTQ  AX, CX
	LEAL    -62(CX)(R9*1), CX
	LEAL    1(R12)(R9*1), R12
	LEAQ    64(SI), AX
	MOVL    R12, DX
	SUBL    R11, DX
	CMOVLGT DX, R12
	CMOVQGT AX, SI
	IMULQ   width_r(DI), R12
	IMULQ   width_r(DI), CX

	// SEARCH sets R8 to other than 0 if the remainder is in the last n of those bits.
	// It loads the eight bytes that end with them: the line's first 80 bits keep
	// that inside it. This is width.equalLanes.
#define SEARCH(n) \
	MOVQ  width_firstBit(DI), R8  \
	LEAL  7(R8)(R12*1), R9        \
	ADDL  R12, R8                 \
	SHRL  $3, R9                  \
	SUBL  n, R8                   \
	MOVQ  -8(SI)(R9*1), R11       \
	SHLL  $3, R9                  \
	SUBL  R9, R8                  \
	BZHIQ n, width_highs(DI), R9  \
	SHRXQ R8, R11, R11            \
	XORQ  BX, R11                 \
	ANDNQ R9, R11, R8             \
	SUBQ  width_ones(DI), R11     \
	ANDQ  R11, R8

	XORL AX, AX
	CMPL CX, R12
	JGT  severalGroups
	CMPL CX, width_groupBits(DI)
	JGT  severalGroups
	SEARCH(CX)
	CMOVLNE R10, AX
	RET

severalGroups:
	MOVQ    width_groupBits(DI), DX
	CMPL    CX, DX
	CMOVLLT CX, DX
	CMPL    R12, DX
	CMOVLLT R12, DX
	SEARCH(DX)
	CMOVLNE R10, AX
	SUBL    DX, CX
	JNZ     nextGroup
	RET

nextGroup:
	SUBL DX, R12
	JNZ  severalGroups
	SUBQ $64, SI
	MOVL $const_lineBits, R12
	SUBL width_firstBit(DI), R12
	JMP  severalGroups

selectByCounting:
	// This is bitset.nth.
	MOVQ    R8, AX
	MOVQ    R8, DX
	SHRQ    $1, DX
	ANDQ    masks<>+0(SB), DX
	SUBQ    DX, AX
	MOVQ    AX, DX
	SHRQ    $2, DX
	ANDQ    masks<>+8(SB), AX
	ANDQ    masks<>+8(SB), DX
	ADDQ    DX, AX
	MOVQ    AX, DX
	SHRQ    $4, DX
	ADDQ    DX, AX
	ANDQ    masks<>+16(SB), AX
	MOVL    CX, DX
	XORL    $127, DX
	ADDQ    DX, AX
	IMULQ   masks<>+24(SB), AX
	ANDQ    masks<>+32(SB), AX
	TZCNTQ  AX, R9
	ANDL    $56, R9
	BZHIQ   R9, R8, AX
	POPCNTQ AX, AX
	SUBL    AX, CX
	SHLL    $8, CX
	SHRXQ   R9, R8, AX
	MOVB    AX, CX
	LEAQ    ·nthInByte(SB), AX
	MOVBLZX (AX)(CX*1), AX
	ADDL    AX, R9
	JMP     selected

undecided:
	MOVL $const_Undecided, AX
	RET

DATA masks<>+0(SB)/8, $0x5555555555555555
DATA masks<>+8(SB)/8, $0x3333333333333333
DATA masks<>+16(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA masks<>+24(SB)/8, $0x0101010101010101
DATA masks<>+32(SB)/8, $0x8080808080808080
GLOBL masks<>(SB), RODATA|NOPTR, $40

// func probeGrid(data []byte, w *width, bucket int, rem uint32) Verdict
TEXT ·probeGrid(SB), NOSPLIT, $0-52
	MOVQ data_base+0(FP), SI
	MOVQ data_len+8(FP), R9
	MOVQ w+24(FP), DI
	MOVQ bucket+32(FP), CX
	MOVL rem+40(FP), BX
	CALL probe<>(SB)
	MOVL AX, ret+48(FP)
	RET

// blockContains leaves what it cannot decide to its twin, by a jump, so that the
// usual case pays for no call in Go.
//
// func blockContains(block []byte, hash uint64) bool
TEXT ·blockContains(SB), NOSPLIT|NOFRAME, $0-33
	CMPB ·haveKernels(SB), $0
	JEQ  undecided

	// This is openBlock.
	MOVQ    block_base+0(FP), SI
	MOVQ    block_len+8(FP), R9
	SUBQ    $const_trailerBytes, R9
	JLE     undecided
	MOVL    (SI)(R9*1), AX
	MOVWLZX 4(SI)(R9*1), DI
	SHLQ    $6, AX
	CMPQ    AX, R9
	JNE     undecided
	SUBL    $(const_blockVersion<<8+const_MinWidth), DI
	CMPL    DI, $(const_MaxWidth-const_MinWidth)
	JHI     undecided
	IMUL3Q  $width__size, DI, DI
	LEAQ    ·widths+(const_MinWidth*width__size)(SB), AX
	ADDQ    AX, DI

	// This is Grid.place.
	MOVQ  hash+24(FP), DX
	MULXQ R9, DX, CX
	MULXQ width_mask(DI), BX, BX
	INCL  BX
	CMPB  width_wide(DI), $0
	JNE   wide
	CALL  probe<>(SB)
	CMPL  AX, $const_Undecided
	JEQ   undecided
	MOVB  AX, ret+32(FP)
	RET

wide:
	// This is probe, for remainders that are unpacked to bytes.
	MOVQ         CX, DX
	ANDQ         $-64, DX
	PREFETCHT0   -64(SI)(DX*1)
	PREFETCHT0   64(SI)(DX*1)
	VPBROADCASTB BX, Z16
	VPBROADCASTB width_mask(DI), Z17
	VMOVDQU64    (width_unpacking+unpacking_bytes)(DI), Z18
	VMOVDQU64    (width_unpacking+unpacking_bits)(DI), Z19
	RUN
	START

#define UNPACKED(line, found) \
	VPERMB         line(SI), Z18, Z20 \
	VPMULTISHIFTQB Z20, Z19, Z20      \
	VPXORQ         Z16, Z20, Z20      \
	VPTESTNMB      Z17, Z20, K1       \
	KMOVQ          K1, found          \
	BZHIQ          R11, found, found

	UNPACKED(0, BX)
	UNPACKED(64, AX)
	SHRXQ R12, BX, BX
	SHLXQ R9, AX, AX
	ORQ   AX, BX
	VERDICT(undecided)
	MOVB  AX, ret+32(FP)
	RET

undecided:
	JMP ·blockContainsInGo(SB)

// ENTER sets R15 to the latch of the card in R13, and SI to its grid. Loads keep their order on
// amd64, so this look at the latch and LEAVE's enclose the grid's.
#define ENTER \
	MOVQ  card_latch(R13), R15                \
	LEAL  -const_Inviting(R15), AX            \
	TESTB $(const_Inviting+const_Writing), AX \
	JNZ   undecided                           \
	MOVQ  card_lines(R13), SI

#define LEAVE \
	CMPQ card_latch(R13), R15 \
	JNE  undecided

#define SEEK512 VPBROADCASTB BX, Z16
#define FIND512 MATCH512(BX)

#define SEEK256 VMOVD BX, X0

#define FIND256 \
	VPBROADCASTB X0, Y0 \
	MATCH256(BX, R9)    \
	VZEROUPPER

// BYTES and ANYWIDTH set AX to the verdict on the fingerprint in BX, or jump to undecided. The
// first takes 8-bit remainders, and a quick PDEP.
#define BYTES(seek, find) \
	PLACE8(undecided)                              \
	ENTER                                          \
	MOVQ       CX, DX                              \
	ANDQ       $-64, DX                            \
	PREFETCHT0 -64(SI)(DX*1)                       \
	PREFETCHT0 64(SI)(DX*1)                        \
	seek                                           \
	RUN                                            \
	LOOK8(find, Directory_lastLine(DI), undecided) \
	VERDICT(undecided)                             \
	LEAVE

#define ANYWIDTH \
	PLACE(undecided)                  \
	ENTER                             \
	MOVQ Directory_gridBytes(DI), R9 \
	MOVQ Directory_w(DI), DI          \
	CALL probe<>(SB)                  \
	CMPL AX, $const_Undecided         \
	JEQ  undecided                    \
	LEAVE

// probeDirectory jumps to its twin, as blockContains does.
//
// func probeDirectory(d *Directory, fingerprint uint64) Verdict
TEXT ·probeDirectory(SB), NOSPLIT|NOFRAME, $0-20
	MOVQ d+0(FP), DI
	MOVQ fingerprint+8(FP), BX
	CMPB Directory_wide8(DI), $0
	JEQ  noAVX512
	BYTES(SEEK512, FIND512)
	MOVL AX, ret+16(FP)
	RET

noAVX512:
	CMPB Directory_bytes(DI), $0
	JEQ  anyWidth
	BYTES(SEEK256, FIND256)
	MOVL AX, ret+16(FP)
	RET

anyWidth:
	CMPB ·haveKernels(SB), $0
	JEQ  undecided
	ANYWIDTH
	MOVL AX, ret+16(FP)
	RET

undecided:
	JMP ·probeDirectoryInGo(SB)

// func probeDirectoryAll(d *Directory, fingerprints []uint64, verdicts []Verdict)
TEXT ·probeDirectoryAll(SB), NOSPLIT, $0-56
	XORL R14, R14
	JMP  test

noAVX512:
	CMPB Directory_bytes(DI), $0
	JEQ  anyWidth
	BYTES(SEEK256, FIND256)
	JMP  store

anyWidth:
	ANYWIDTH
	JMP store

undecided:
	MOVL $const_Undecided, AX
	JMP  store

next:
	MOVQ d+0(FP), DI
	MOVQ fingerprints_base+8(FP), BX
	MOVQ (BX)(R14*8), BX
	CMPB Directory_wide8(DI), $0
	JEQ  noAVX512
	BYTES(SEEK512, FIND512)

store:
	MOVQ verdicts_base+32(FP), BX
	MOVL AX, (BX)(R14*4)
	INCQ R14

test:
	CMPQ R14, fingerprints_len+16(FP)
	JLT  next
	RET

// func prefetchDirectory(d *Directory, fingerprints []uint64)
TEXT ·prefetchDirectory(SB), NOSPLIT, $0-32
	MOVQ d+0(FP), DI
	MOVQ fingerprints_base+8(FP), SI
	MOVQ fingerprints_len+16(FP), R10

next:
	DECQ R10
	JLT  done
	MOVQ (SI), BX
	ADDQ $8, SI
	PLACE(next)
	FETCH
	JMP next

done:
	RET

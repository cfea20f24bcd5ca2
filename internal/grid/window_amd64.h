// These macros find a run in a grid of 8-bit remainders.
//
// A window is the 64 slots from a line's start, as far as they lie in two lines.

// WINDOW8 finds the window of a line of 8-bit remainders. It is safe on any bytes.
//
// In:  SI = the grid, R9 = its size in bytes, DX = where in it the line is.
// Out: DX = where the window's first line is, R12 = the window's first slot in that,
//      R9 = 48 - R12, R8 = the window's run ends. It uses AX.
#define WINDOW8(outside) \
	MOVWQSX 8(SI)(DX*1), R12  \
	IMUL3Q  $43691, R12, AX   \ // with the next two, a division by 48 that rounds down
	ADDQ    $16384, AX        \
	SARQ    $21, AX           \
	IMUL3Q  $48, AX, R8       \
	SHLQ    $6, AX            \
	ADDQ    AX, DX            \
	SUBQ    $64, R9           \
	CMPQ    DX, R9            \
	JAE     outside           \
	SUBL    R8, R12           \
	MOVL    $48, R9           \
	SUBL    R12, R9           \
	MOVQ    8(SI)(DX*1), R8   \
	MOVQ    72(SI)(DX*1), AX  \
	JOIN8(R8, AX)

// JOIN8 makes a set of the window's slots from those of its two lines, which begin at bit 16.
#define JOIN8(first, second) \
	SHRQ  $16, first         \
	SHRQ  $16, second        \
	SHRXQ R12, first, first  \
	SHLXQ R9, second, second \
	ORQ   second, first

// MATCH512 compares the window's two lines with the byte that fills Z16. It sets found to the first line's bytes
// that are equal, and AX to the second's.
#define MATCH512(found) \
	VPCMPEQB (SI)(DX*1), Z16, K1   \
	VPCMPEQB 64(SI)(DX*1), Z16, K2 \
	KMOVQ    K1, found             \
	KMOVQ    K2, AX

// MATCH256 does the same with AVX2, for the byte that fills Y0.
#define MATCH256(found, scratch) \
	VPCMPEQB  (SI)(DX*1), Y0, Y1   \
	VPCMPEQB  32(SI)(DX*1), Y0, Y2 \
	VPCMPEQB  64(SI)(DX*1), Y0, Y3 \
	VPCMPEQB  96(SI)(DX*1), Y0, Y4 \
	VPMOVMSKB Y1, found            \
	VPMOVMSKB Y2, scratch          \
	SHLQ      $32, scratch         \
	ORQ       scratch, found       \
	VPMOVMSKB Y3, AX               \
	VPMOVMSKB Y4, scratch          \
	SHLQ      $32, scratch         \
	ORQ       scratch, AX

// LOOK8 finds the window for a lookup, which needs only its run ends in R8, and its slots that match in BX. Match
// is one of the two above, for BX. It counts the window's start in bytes, as a shift ignores all but the low six bits of
// that. LastLine is where in the grid that is. It uses AX, DX, R9 and R12.
#define LOOK8(match, lastLine, outside) \
	MOVWQSX  8(SI)(DX*1), R12      \
	IMUL3Q   $43691, R12, AX       \
	ADDQ     $(16384+(1<<21)), AX  \
	SARQ     $21, AX               \
	SHLQ     $4, AX                \ // 16 bytes for each line's first two words
	ADDQ     DX, R12               \
	ADDQ     AX, R12               \
	MOVQ     R12, DX               \
	ANDQ     $-64, DX              \
	CMPQ     DX, lastLine          \
	JAE      outside               \
	match                          \
	MOVQ     72(SI)(DX*1), R9      \
	SHRXQ    R12, 8(SI)(DX*1), R8  \
	SHRXQ    R12, BX, BX           \
	NEGL     R12                   \
	SHRQ     $16, R9               \
	SHRQ     $16, AX               \
	SHLXQ    R12, R9, R9           \
	SHLXQ    R12, AX, AX           \
	ORQ      R9, R8                \
	ORQ      AX, BX

// RANK sets R10 to 1 if bucket CX of the line at DX has a run, and CX to the runs before it.
#define RANK \
	MOVQ    (SI)(DX*1), AX \
	SHRXQ   CX, AX, R10    \
	ANDL    $63, CX        \
	BZHIQ   CX, AX, CX     \
	POPCNTQ CX, CX

// RUN is RANK for a lookup. It sets R10 to 1, and CX to the bit whose number is that of the runs before
// the bucket's, or to 0 if that has none.
#define RUN \
	MOVL  $1, R10     \
	SHLXQ CX, R10, CX \
	PEXTQ (SI)(DX*1), CX, CX

// VERDICT sets AX to whether that run has a slot of BX, given the run ends in R8.
#define VERDICT(outside) \
	PDEPQ   R8, CX, AX      \ // its last slot
	CMPQ    AX, CX          \
	JB      outside         \ // the window has too few run ends
	LEAQ    1(R8)(R8*1), R8 \
	PDEPQ   R8, CX, CX      \ // the slot after the run end before
	ADDQ    AX, AX          \
	SUBQ    CX, AX          \
	ANDQ    BX, AX          \
	CMOVQNE R10, AX

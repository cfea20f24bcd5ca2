// These macros are for the kernels that take a line as one AVX-512 vector. They use only
// registers from Z16 on, which need no VZEROUPPER.
//
// A window is the 64 slots from a line's start, as far as they lie in two lines.

// WINDOW8 finds the window of a line of 8-bit remainders. It is safe on any bytes.
//
// In:  SI = the table, R9 = its size in bytes, DX = where in it the line is.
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

// MATCH8 sets found to the window's slots that hold the byte that fills a vector. It uses AX.
#define MATCH8(vector, found) \
	VPCMPEQB (SI)(DX*1), vector, K1   \
	VPCMPEQB 64(SI)(DX*1), vector, K2 \
	KMOVQ    K1, found                \
	KMOVQ    K2, AX                   \
	JOIN8(found, AX)

// RANK sets R10 to 1 if bucket CX of the line at DX has a run, and CX to the runs before it.
#define RANK \
	MOVQ    (SI)(DX*1), AX \
	SHRXQ   CX, AX, R10    \
	ANDL    $63, CX        \
	BZHIQ   CX, AX, CX     \
	POPCNTQ CX, CX

// VERDICT sets AX to whether run number CX has a slot of BX, given the run ends in R8, and
// provided that bit 0 of R10 is set. It has one if, of the slots in BX up to its end, the last
// lies beyond the run end before.
#define VERDICT(outside) \
	XORL    AX, AX     \
	BTSQ    CX, AX     \
	PDEPQ   R8, AX, CX \
	BLSMSKQ CX, DX     \ // which sets the carry if there is no such run
	JCS     outside    \
	XORQ    CX, R8     \
	ANDQ    DX, BX     \
	ANDQ    DX, R8     \
	ANDNQ   BX, R8, BX \
	CMPQ    R8, BX     \
	SBBL    AX, AX     \
	ANDL    R10, AX    \
	ANDL    $1, AX

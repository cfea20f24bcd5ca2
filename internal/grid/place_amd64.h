#define RADIX(field) (Directory_Splitter+Splitter_radix+field)(DI)
#define SPAN(field) (Directory_Splitter+Splitter_span+field)(DI)

// PLACE is Splitter.Place, for the directory in DI and the fingerprint in BX. It
// sets R13 to the grid's card, CX to the bucket and BX to the remainder.
#define PLACE(noCard) \
	LEAQ  (BX)(BX*1), DX                              \
	MULXQ RADIX(divisor_factor), CX, CX               \
	MULXQ SPAN(divisor_factor), R13, R13              \
	MOVQ  RADIX(divisor_shift), R8                    \
	MOVQ  SPAN(divisor_shift), R9                     \
	SHRXQ R8, CX, CX                                  \
	SHRXQ R9, R13, R13                                \
	CMPQ  R13, (Directory_cards+8)(DI)                \
	JAE   noCard                                      \
	MOVQ  RADIX(divisor_by), R8                       \
	MOVQ  (Directory_Splitter+Splitter_buckets)(DI), R9 \
	IMULQ CX, R8                                      \
	IMULQ R13, R9                                     \
	SUBQ  R8, BX                                      \
	INCL  BX                                          \
	SUBQ  R9, CX                                      \
	SHLQ  $4, R13                                     \
	ADDQ  Directory_cards(DI), R13

// PLACE8 is PLACE for 8-bit remainders, whose fingerprints are short enough to do without the shifts.
#define PLACE8(noCard) \
	MOVQ  BX, DX                                        \
	MULXQ Directory_perRadix(DI), CX, CX                \
	MOVQ  CX, DX                                        \
	MULXQ Directory_perBuckets(DI), R13, R13            \
	CMPQ  R13, (Directory_cards+8)(DI)                  \
	JAE   noCard                                        \
	IMULQ RADIX(divisor_by), DX                         \
	SUBL  DX, BX                                        \
	INCL  BX                                            \
	MOVQ  (Directory_Splitter+Splitter_buckets)(DI), DX \
	IMULQ R13, DX                                       \
	SUBQ  DX, CX                                        \
	SHLQ  $4, R13                                       \
	ADDQ  Directory_cards(DI), R13

// FETCH asks for the lines around a place. It never faults, so a card that has no grid yet
// does no harm.
#define FETCH \
	ANDQ       $-64, CX            \
	ADDQ       card_lines(R13), CX \
	PREFETCHT0 (CX)                \
	PREFETCHT0 -64(CX)             \
	PREFETCHT0 64(CX)

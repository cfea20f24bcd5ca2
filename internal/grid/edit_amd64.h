// This is the body of the kernel of Editor.Apply. On any bytes, it writes only within one page of a grid.
//
// It is assembled twice, for AVX2 and for AVX-512. Each defines these macros, which do all that takes vectors.
// In them, a set of a line's slots begins at bit 16. Its members then number the line's bytes, and the run ends in
// the line's second word too.
//
//	BEGIN, END    enter and leave the kernel.
//	FREE(found)   sets a register to the free slots of the line at (SI)(R9), and to noise below bit 16. It uses AX.
//	SEEK          takes the remainder in BX, for FIND.
//	FIND(found)   sets a register to the slots of the window that hold it. It uses AX and R10.
//	LOADUP        loads the line at DI, and a copy whose slots have moved up by one.
//	LOADDOWN      does the same, with a copy whose slots have moved down.
//	LOADBOTH      loads it with both copies. LOADEDFREE(found) is then FREE for that line, but uses DX.
//	CHOOSE        keeps the first of those copies if R8 is 0, and the second if it is all ones.
//	STORE         writes the line back, with the slots in R8 from the copy, and with the remainder in BX in the one
//	              slot in R10. It sets AX to the line's second word.

// SHIFT is STORE, and moves the run ends too. The slot in R10 gets one if R11 is all ones. R9 is the line's
// second word, shifted the right way.
#define SHIFT \
	STORE                        \
	ANDNQ        R9, R10, R9     \
	ANDQ         R11, R10        \
	ORQ          R10, R9         \
	XORQ         AX, R9          \
	ANDQ         R8, R9          \
	XORQ         R9, AX          \
	MOVQ         AX, 8(DI)

// SLOT turns a slot of the window into its byte, counted from the window's first line.
#define SLOT(slot) \
	LEAL    16(R12)(slot*1), slot \
	LEAL    16(slot), AX          \
	CMPL    slot, $64             \
	CMOVLGE AX, slot

// FLIPEND adds bit 0 of a register to the run end of the slot at a byte. It uses AX.
#define FLIPEND(at, bit) \
	SHLXQ at, bit, bit \
	MOVL  at, AX       \
	ANDL  $64, AX      \
	XORQ  bit, 8(SI)(AX*1)

// PAGE sets R10 and R11 to where in the grid the page of the line at DX begins and ends.
#define PAGE \
	LEAQ    64(DX), R10       \
	ANDQ    $-4096, R10       \
	LEAQ    (4096-64)(R10), R11 \
	CMPQ    R11, size-8(SP)   \
	CMOVQHI size-8(SP), R11   \
	TESTQ   R10, R10          \
	LEAQ    -64(R10), AX      \
	CMOVQNE AX, R10

// CARRY moves R12 and DX, a slot and its line, on to the next line if the slot lies there.
#define CARRY \
	LEAQ    64(DX), AX  \
	MOVL    R12, R9     \
	SUBL    $48, R9     \
	CMOVLGE R9, R12     \
	CMOVQGE AX, DX

// How many records ahead memory is fetched.
#define AHEAD 12

// Throughout, R14 = the number of records made, and R15 = the card of the next one's grid.
	MOVQ d+0(FP), DI
	MOVQ Directory_gridBytes(DI), AX
	MOVQ AX, size-8(SP)

	BEGIN

	XORL R14, R14
	CMPQ records_len+16(FP), $1
	JEQ  begin
	MOVQ $-AHEAD, R14

next:
	MOVQ d+0(FP), DI
	LEAQ AHEAD(R14), AX
	CMPQ AX, records_len+16(FP)
	JGE  fetched
	MOVQ records_base+8(FP), SI
	MOVQ (SI)(AX*8), BX
	SHRQ $const_OpBits, BX
	PLACE8(fetched)
	FETCH

fetched:
	TESTQ R14, R14
	JLT   advance

begin:
	CMPQ R14, records_len+16(FP)
	JGE  stop
	MOVQ records_base+8(FP), SI
	MOVQ (SI)(R14*8), R12
	MOVQ R12, BX
	SHRQ $const_OpBits, BX
	PLACE8(stop)
	MOVQ R13, R15
	MOVQ card_lines(R15), SI

	// Take the latch. R13 = the ledger.
	MOVQ card_latch(R15), AX
	MOVL AX, DX
	ANDL $-8, DX // all but the state and the version
	CMPL DX, $const_Inviting
	JNE  stop
	LEAQ const_Writing(AX), DX
	LOCK
	CMPXCHGQ DX, card_latch(R15)
	JNE  stop
	MOVQ AX, latch-88(SP)
	SUBQ Directory_cards(DI), R13
	MOVQ R13, AX
	SHRQ $4, AX
	MOVQ grid+40(FP), DX
	MOVQ AX, (DX)
	SHLQ $1, R13
	ADDQ Directory_ledgers(DI), R13
	MOVQ R13, ledger-16(SP)

	// SI = the grid, DX = where in it the line is, CX = the bucket, BX = the remainder.
	MOVQ CX, DX
	ANDQ $-64, DX
	MOVQ CX, bucket-32(SP)
	MOVL BX, rem-40(SP)
	LEAL 64(DX), AX
	SHRL $12, AX
	MOVL Ledger_Pages(R13), R8
	BTL  AX, R8
	JCC  unlock
	MOVL (Ledger_Tally+Tally_changes)(R13), AX
	INCL AX
	CMPL AX, (Ledger_Tally+Tally_review)(R13)
	JGE  unlock
	BTL  $0, R12
	JCC  delete

	// This is addInLine. None of its branches is taken unless it gives up.
	LEAQ      (SI)(DX*1), DI
	LOADBOTH

	// R8 = the second word of the line before, R13 = 16 + the limit of this line's stretch.
	// At either end of the grid, the line itself stands in, to no effect.
	LEAQ    -64(DI), AX
	TESTQ   DX, DX
	CMOVQEQ DI, AX
	MOVQ    8(AX), R8
	LEAQ    64(DI), AX
	ADDQ    $64, DX
	XORL    BX, BX
	CMPQ    DX, size-8(SP)
	CMOVQEQ DI, AX
	MOVWLSX 8(AX), R13
	CMOVLEQ BX, R13
	TESTL   R13, R13
	CMOVLGT BX, R13
	ADDL    $64, R13

	// R12 = the offset, R11 = 1 if the bucket has a run, R9 = the runs up to and including it.
	MOVWLSX 8(DI), R12
	LEAL    48(R12), AX
	CMPL    AX, $96
	JAE     acrossLines
	MOVQ    (DI), SI
	SHRXQ   CX, SI, R11
	ANDL    $1, R11
	NOTL    CX
	SHLXQ   CX, SI, R9
	NOTL    CX
	POPCNTQ R9, R9
	BTSQ    CX, SI

	// This is marksInLine, but R10 = the slots that come just before a mark. BX = 16 + the
	// line's first slot that belongs to it.
	MOVL    R12, DX
	SARL    $31, DX
	SHRXQ   R12, R8, R8
	MOVLQSX DX, DX
	ANDQ    DX, R8
	POPCNTQ R8, R8
	SUBL    R8, R9
	ADDL    DX, R9
	CMPL    R9, $64
	JAE     acrossLines
	ANDNL   R12, DX, BX
	ADDL    $16, BX
	MOVQ    8(DI), R10
	SHRXQ   BX, R10, R10
	LEAQ    1(DX)(R10*2), R10
	XORL    AX, AX
	BTSQ    R9, AX
	PDEPQ   R10, AX, AX
	TZCNTQ  AX, AX
	JCS     acrossLines

	// AX = 16 + at, CX = 16 + home.
	ADDL BX, AX
	SUBL R11, AX
	ANDL $63, CX
	LEAL 64(CX)(CX*2), CX
	SHRL $2, CX
	LEAL -16(AX), DX
	SUBL R12, DX
	CMPL DX, $(const_MaxCopies-1)
	JGE  acrossLines
	CMPL CX, AX
	SBBL $0, DX
	JCS  acrossLines // at is the start, and lies beyond its home

	// Approach the home over free slots. R12 = those within the stretch.
	LOADEDFREE(R12)
	SHRXQ   AX, R12, DX
	NOTQ    DX
	TZCNTQ  DX, DX
	ADDL    AX, DX
	CMPL    DX, CX
	CMOVLGT CX, DX
	CMPL    DX, AX
	CMOVLGT DX, AX
	CMPL    AX, R13
	JGT     acrossLines
	BZHIQ   R13, R12, R12
	BZHIQ   BX, R12, DX
	XORQ    DX, R12
	JZ      acrossLines
	MOVQ    SI, R13

	// Up to the first free slot on the right, or else down to the last on the left. DX = the
	// lowest slot that changes, CX = the one above the highest, AX = the new one.
	BZHIQ   AX, R12, DX
	XORQ    DX, R12
	BSRQ    DX, DX
	MOVQ    8(DI), R9
	LEAQ    (R9)(R9*1), R8
	SHRQ    $1, R9
	TZCNTQ  R12, CX
	LEAL    1(CX), CX
	CMOVLCS AX, CX
	CMOVLCC AX, DX
	CMOVQCC R8, R9
	SBBQ    R8, R8
	ADDL    R8, AX

	CHOOSE
	MOVQ      $-1, R8
	SHLXQ     DX, R8, R8
	BZHIQ     CX, R8, R8
	SUBL      DX, CX
	DECL      CX
	MOVL      CX, shifted-48(SP)
	XORL      R10, R10
	BTSQ      AX, R10
	DECQ      R11
	MOVL      rem-40(SP), BX
	SHIFT
	MOVQ      R13, (DI)

added:
	MOVQ ledger-16(SP), R13
	MOVL shifted-48(SP), AX
	ADDL AX, (Ledger_Tally+Tally_shifted)(R13)
	INCL (Ledger_Tally+Tally_Count)(R13)

changed:
	INCL (Ledger_Tally+Tally_changes)(R13)
	MOVQ seq+32(FP), AX
	LEAQ 1(AX)(R14*1), AX
	MOVQ AX, Ledger_Seq(R13)
	MOVQ $const_OneChange, AX
	ADDQ latch-88(SP), AX
	MOVQ AX, card_latch(R15)

advance:
	INCQ R14
	JMP  next

unlock:
	MOVQ latch-88(SP), AX
	MOVQ AX, card_latch(R15)

stop:
	END
	MOVQ R14, done+48(FP)
	RET

delete:
	// This is deleteAnywhere, for a run that lies in the window.
	SEEK
	LEAQ         (SI)(DX*1), DI
	PAGE
	MOVQ         R10, BX
	MOVQ         size-8(SP), R9
	RANK
	BTL          $0, R10
	JCC          unlock
	WINDOW8(unlock)
	LEAQ         64(DX), AX
	CMPQ         DX, BX
	JCS          unlock
	CMPQ         AX, R11
	JAE          unlock
	FIND(BX)

	// R10 = the run's last slot, R11 = the slot after the run end before, BX = the hole.
	XORL    AX, AX
	BTSQ    CX, AX
	PDEPQ   R8, AX, AX
	TZCNTQ  AX, R10
	JCS     unlock
	CMPL    R10, $(const_MaxCopies-1)
	JEQ     unlock // it may be stuck
	BZHIQ   R10, R8, R8
	LEAQ    1(R8)(R8*1), R8
	BSRQ    R8, R11
	SHRXQ   R11, BX, BX
	TZCNTQ  BX, BX
	ADDL    R11, BX
	CMPL    BX, R10
	JGT     unlock

	// R13 = the slot before the last, unless that is not the run's. Then it is the last.
	LEAL    -1(R10), R13
	CMPL    R10, R11
	CMOVLEQ R10, R13
	ADDQ    DX, SI
	SLOT(BX)
	SLOT(R10)
	SLOT(R13)
	MOVBLZX (SI)(R10*1), AX
	MOVBLZX (SI)(R13*1), R8
	MOVB    AX, (SI)(BX*1)
	MOVB    $0, (SI)(R10*1)

	// R8 = 1 if the run goes on, which it does if that slot is in use.
	XORL    CX, CX
	CMPL    R13, R10
	CMOVLEQ CX, R8
	TESTL   R8, R8
	SETNE   CX
	MOVL    CX, R8
	XORL    $1, CX
	MOVL    $1, BX
	FLIPEND(R10, BX)
	FLIPEND(R13, R8)
	MOVQ    bucket-32(SP), AX
	SHLXQ   AX, CX, CX
	XORQ    CX, (DI)
	MOVQ    ledger-16(SP), R13
	DECL    (Ledger_Tally+Tally_Count)(R13)
	JMP     changed

acrossLines:
	// This is addAnywhere. DI = the line, R13 = at, counted from that line's first slot.
	MOVQ   card_lines(R15), SI
	MOVQ   bucket-32(SP), CX
	MOVQ   CX, DX
	ANDQ   $-64, DX
	LEAQ   (SI)(DX*1), DI
	PAGE
	MOVQ   R10, pageStart-56(SP)
	MOVQ   R11, pageEnd-64(SP)
	MOVQ   size-8(SP), R9
	RANK
	ANDL   $1, R10
	ADDL   R10, CX
	CMPL   CX, $64
	JAE    unlock
	WINDOW8(unlock)
	LEAQ   1(R8)(R8*1), R8
	XORL   AX, AX
	BTSQ   CX, AX
	PDEPQ  R8, AX, AX
	TZCNTQ AX, BX
	JCS    unlock
	SUBL   R10, BX
	LEAQ   -1(R10), R11
	ADDL   BX, R12
	CARRY
	CARRY
	CMPQ   DX, pageStart-56(SP)
	JLS    unlock
	CMPQ   DX, pageEnd-64(SP)
	JAE    unlock

	// DX and R12 = the line and the byte of at, and R11 = all ones for a new run. If that can
	// approach its home, the starts of lines may have to move.
	ADDL    $16, R12
	MOVWLSX 8(DI), R13
	ADDL    BX, R13
	MOVQ    bucket-32(SP), CX
	ANDL    $63, CX
	LEAL    (CX)(CX*2), CX
	SHRL    $2, CX
	LEAQ    (DX)(R12*1), R8
	LEAQ    -1(R8), R9
	LEAQ    -1(DX), AX
	CMPL    R12, $16
	CMOVQEQ AX, R9
	MOVBLZX (SI)(R8*1), R8
	MOVBLZX (SI)(R9*1), R9
	ORL     BX, R9
	CMPL    R13, CX
	CMOVLGT R9, R8
	SETEQ   AX
	ORB     AX, R8
	ORL     R10, R8
	JZ      unlock

	// This is insert. R9 and CX = the line and the byte of the next free slot, R10 = how far
	// that is.
	MOVQ DX, R9
	MOVL R12, CX
	XORL R10, R10

rightward:
	FREE(R8)
	SHRXQ  CX, R8, R8
	TZCNTQ R8, R8
	JCC    rightFound
	ADDL   $64, R10
	SUBL   CX, R10
	MOVL   $16, CX
	ADDQ   $64, R9
	CMPQ   R9, pageEnd-64(SP)
	JCS    rightward
	JMP    unlock

rightFound:
	ADDL R8, CX
	ADDL R8, R10
	MOVQ R9, farLine-72(SP)
	MOVL CX, farByte-80(SP)
	MOVL R10, shifted-48(SP)
	JZ   right

	// R10 = the reach, BX = how far to the left the search has got.
	MOVWLSX 8(DI), AX
	LEAL    (R10)(AX*const_routineBias), R10
	MOVQ    DX, R9
	MOVL    R12, CX
	XORL    BX, BX

leftward:
	FREE(R8)
	BZHIQ CX, R8, R8
	SHRQ  $16, R8
	LEAL  -16(BX)(CX*1), BX
	JNZ   leftFound
	CMPL  BX, R10
	JGE   right
	CMPQ  R9, pageStart-56(SP)
	JLS   unlock
	SUBQ  $64, R9
	MOVL  $64, CX
	JMP   leftward

leftFound:
	BSRQ R8, CX
	SUBL CX, BX
	CMPL BX, R10
	JGT  right

	// This is insertLeft. It finds the last line whose start stays, before it changes any.
	ADDL $16, CX
	MOVL CX, farByte-80(SP)
	SUBL BX, R13
	DECL BX
	MOVL BX, shifted-48(SP)
	MOVQ DI, line-24(SP)
	MOVQ pageStart-56(SP), R10
	ADDQ SI, R10

earlierStart:
	MOVWLSX 8(DI), AX
	CMPL    AX, R13
	JLE     down
	CMPQ    DI, R10
	JLS     unlock
	SUBQ    $64, DI
	ADDL    $48, R13
	JMP     earlierStart

down:
	// DI = the line, CX = the byte above the slots that change in it, R13 = the last line.
	MOVQ      DI, stays-96(SP)
	LEAQ      (SI)(R9*1), R13
	LEAQ      (SI)(DX*1), DI
	MOVL      R12, CX
	MOVL      rem-40(SP), BX
	CMPL      CX, $16
	JNE       downLine

downNext:
	SUBQ $64, DI
	MOVL $64, CX

downLine:
	MOVL      $16, DX
	CMPQ      DI, R13
	CMOVLEQ   farByte-80(SP), DX
	MOVQ      $-1, R8
	SHLXQ     DX, R8, R8
	BZHIQ     CX, R8, R8
	DECL      CX
	XORL      R10, R10
	BTSQ      CX, R10
	LOADDOWN
	MOVBLZX   16(DI), SI
	MOVQ      8(DI), R9
	BTQ       $16, R9
	SBBQ      DX, DX
	SHRQ      $1, R9
	SHIFT
	MOVL      SI, BX
	MOVQ      DX, R11
	CMPQ      DI, R13
	JNE       downNext

	MOVQ line-24(SP), DI
	MOVQ stays-96(SP), SI
	JMP  lowered

lower:
	ADDQ $64, SI
	DECW 8(SI)

lowered:
	CMPQ SI, DI
	JNE  lower
	JMP  occupy

right:
	// This is insertRight, in the same way.
	ADDL shifted-48(SP), R13
	MOVQ DI, line-24(SP)
	MOVQ pageEnd-64(SP), R10
	ADDQ SI, R10

laterStart:
	ADDQ    $64, DI
	SUBL    $48, R13
	CMPQ    DI, R10
	JAE     unlock
	MOVWLSX 8(DI), AX
	CMPL    AX, R13
	JLE     laterStart

	// DI = the line, DX = the first byte that changes in it, R13 = the last line.
	MOVQ      DI, stays-96(SP)
	MOVQ      farLine-72(SP), R13
	ADDQ      SI, R13
	LEAQ      (SI)(DX*1), DI
	MOVL      R12, DX
	MOVL      rem-40(SP), BX

upLine:
	MOVL      $63, CX
	CMPQ      DI, R13
	CMOVLEQ   farByte-80(SP), CX
	INCL      CX
	MOVQ      $-1, R8
	SHLXQ     DX, R8, R8
	BZHIQ     CX, R8, R8
	BLSIQ     R8, R10
	LOADUP
	MOVBLZX   63(DI), SI
	MOVQ      8(DI), R9
	ADDQ      R9, R9
	SBBQ      CX, CX
	SHIFT
	MOVL      SI, BX
	MOVQ      CX, R11
	MOVL      $16, DX
	ADDQ      $64, DI
	CMPQ      DI, R13
	JLS       upLine

	MOVQ line-24(SP), DI
	MOVQ stays-96(SP), SI
	JMP  raised

raise:
	INCW 8(SI)

raised:
	SUBQ $64, SI
	CMPQ SI, DI
	JNE  raise

occupy:
	MOVQ bucket-32(SP), CX
	MOVQ (DI), AX
	BTSQ CX, AX
	MOVQ AX, (DI)
	JMP  added

package grid

// An unpacking says how to turn a line's remainders, of at most 8 bits, into the bytes of one
// AVX-512 vector. Each word of that gets eight of them, and then takes them apart.
type unpacking struct {
	bytes [LineBytes]uint8 // for each byte of the vector, the byte of the line to take
	bits  [LineBytes]uint8 // the bit of its word at which its remainder then begins
}

// maxWideWidth is the widest remainder that fits a byte.
const maxWideWidth = 8

func newUnpacking(w *width) (u unpacking) {
	for slot := range LineBytes {
		first := w.bit(slot &^ 7)
		u.bytes[slot], u.bits[slot] = uint8(first/8+slot%8), uint8(first%8+slot%8*w.r)
	}
	return u
}

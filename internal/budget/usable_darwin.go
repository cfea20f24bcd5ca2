package budget

import "golang.org/x/sys/unix"

func usable() (bytes uint64, ok bool) {
	bytes, err := unix.SysctlUint64("hw.memsize")
	return bytes, err == nil
}

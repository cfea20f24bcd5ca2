package budget

import (
	"os"

	"golang.org/x/sys/unix"
)

func usable() (bytes uint64, ok bool) {
	var info unix.Sysinfo_t
	err := unix.Sysinfo(&info)
	return min(uint64(info.Totalram)*uint64(info.Unit), cgroupLimit(os.DirFS("/"))), err == nil //nolint:unconvert // its type depends on the platform
}

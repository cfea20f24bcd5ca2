package cli

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
)

// AddMemoryFlag gives a command --memory, which is MaxDirtyBytes.
func AddMemoryFlag(cmd *cobra.Command, bytes *int64) {
	cmd.Flags().Var((*byteSize)(bytes), "memory", "most memory for changes that are not yet in the file, such as 512MiB or 6G (default: a tenth of the file, at least 64MiB, within a quarter of what may be used)")
}

// AddSortMemoryFlag gives --memory to a command that writes a whole new file.
func AddSortMemoryFlag(cmd *cobra.Command, bytes *int64) {
	cmd.Flags().Var((*byteSize)(bytes), "memory", "most memory to sort in, such as 16MiB or 2G (default: 128MiB, or an eighth of what may be used)")
}

// A byteSize is a flag for a number of bytes: 1000000, 1M, 1MB or 1.5GiB.
type byteSize int64

func (s *byteSize) Type() string   { return "SIZE" }
func (s *byteSize) String() string { return strconv.FormatInt(int64(*s), 10) }

func (s *byteSize) Set(text string) error {
	text, unit := strings.TrimSuffix(strings.ToLower(strings.ReplaceAll(text, "_", "")), "b"), 1.0
	for i, prefix := range []string{"k", "m", "g", "t"} {
		if number, ok := strings.CutSuffix(text, prefix+"i"); ok {
			text, unit = number, math.Pow(1024, float64(i+1))
			break
		} else if number, ok := strings.CutSuffix(text, prefix); ok {
			text, unit = number, math.Pow(1000, float64(i+1))
			break
		}
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	n *= unit
	if err != nil || !(n == 0 || n >= 1 && n <= 1<<62) {
		return errors.New("it must be a number of bytes, such as 500M, 512MiB or 6G")
	}
	*s = byteSize(n)
	return nil
}

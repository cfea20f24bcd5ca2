package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/internal/layout"
)

// A size is a flag for a number of keys: 10000000, 10_000_000, 10M or 1e7.
type size uint64

func (s *size) Type() string   { return "N" }
func (s *size) String() string { return strconv.FormatUint(uint64(*s), 10) }

func (s *size) Set(text string) error {
	exponents := strings.NewReplacer("_", "", "k", "e3", "m", "e6", "g", "e9", "t", "e12")
	n, err := strconv.ParseFloat(exponents.Replace(strings.ToLower(text)), 64)
	if err != nil || n != math.Trunc(n) || n < 0 || n > format.MaxCapacity {
		return fmt.Errorf("it must be a whole number up to %d, such as 5000, 10M or 1e7", uint64(format.MaxCapacity))
	}
	*s = size(n)
	return nil
}

// A newCapacity is a size, or "auto".
type newCapacity uint64

func (c *newCapacity) Type() string   { return "N" }
func (c *newCapacity) String() string { return (*size)(c).String() }

func (c *newCapacity) Set(text string) error {
	if strings.EqualFold(text, "auto") {
		*c = newCapacity(layout.AutoCapacity)
		return nil
	}
	if err := (*size)(c).Set(text); err != nil {
		return fmt.Errorf("%w, or else auto", err)
	}
	return nil
}

// A rate is a flag for a probability: 0.001, 1e-3 or 0.1%.
type rate float64

func (r *rate) Type() string   { return "P" }
func (r *rate) String() string { return strconv.FormatFloat(float64(*r), 'g', -1, 64) }

func (r *rate) Set(text string) error {
	if number, ok := strings.CutSuffix(text, "%"); ok {
		text = number + "e-2" // exactly what the plain spelling gives, so that filters can merge
	}
	p, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return errors.New("it must be a probability, such as 0.001, 1e-3 or 0.1%")
	}
	*r = rate(p)
	return nil
}

// configFlags describe a new filter.
type configFlags struct {
	layout.Config
	force bool
}

func (c *configFlags) add(cmd *cobra.Command, capacityHelp string) {
	c.FalsePositiveRate = layout.DefaultRate
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var((*newCapacity)(&c.Capacity), "capacity", capacityHelp)
	flags.Var((*size)(&c.MaxCapacity), "max-capacity", "let the filter grow by itself up to this many keys")
	flags.Var((*rate)(&c.FalsePositiveRate), "fp-rate", "highest false-positive rate, at the larger capacity")
	flags.Uint64Var(&c.Seed, "seed", 0, "mix `N` into every fingerprint; a secret one guards against chosen keys")
	flags.BoolVar(&c.force, "force", false, "replace FILE if it is a filter already")
}

// check words the library's objections in terms of the flags.
func (c *configFlags) check() error {
	trial := c.Config
	trial.Capacity = max(trial.Capacity, 1)
	if _, err := layout.NewHeader(trial); err != nil {
		flags := strings.NewReplacer("MaxCapacity", "--max-capacity", "Capacity", "--capacity", "FalsePositiveRate", "--fp-rate")
		return usageError{errors.New(flags.Replace(err.Error()))}
	}
	return nil
}

func requireCapacity(capacity uint64) error {
	if capacity == 0 {
		return usageError{errors.New("--capacity is needed, and must be at least 1")}
	}
	return nil
}

// warnOfReserve says why a new filter is far larger than its capacity would have one expect.
func (c *configFlags) warnOfReserve(cmd *cobra.Command, path string) {
	const noticeable = 16 << 20
	h, err := layout.NewHeader(c.Config)
	if err != nil {
		return
	}
	unreserved, err := layout.NewHeader(layout.Config{Capacity: h.Capacity, FalsePositiveRate: c.FalsePositiveRate})
	if size := h.SegmentOffset(h.Segments); err == nil && size > noticeable && size > 8*unreserved.SegmentOffset(unreserved.Segments) {
		cli.Warn(cmd, "%s starts at %s, the least that can keep this --fp-rate up to this --max-capacity; lower that capacity or raise the rate, and it shrinks in proportion",
			path, bytesText(uint64(size)))
	}
}

package main

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/graveyard-filter/graveyard/internal/cli"
)

// samples collects what each round measured, under a name of several parts.
type samples map[[4]string][]float64

func sampleName(parts []string) (name [4]string) {
	copy(name[:], parts)
	return name
}

func (s samples) add(value float64, name ...string) {
	s[sampleName(name)] = append(s[sampleName(name)], value)
}

// time runs fn, and adds the nanoseconds that each of its n operations took.
func (s samples) time(n int, fn func(), name ...string) { s.add(nanos(fn)/float64(n), name...) }

// try is time for work that can fail.
func (s samples) try(n int, fn func() error, name ...string) (err error) {
	s.time(n, func() { err = fn() }, name...)
	return err
}

// median returns NaN if nothing was measured under the name.
func (s samples) median(name ...string) float64 { return quantile(s[sampleName(name)], 0.5) }

// ratio returns the median of one figure over another, round by round. That cancels the machine's drift.
func (s samples) ratio(over, under []string) float64 {
	a, b := s[sampleName(over)], s[sampleName(under)]
	ratios := make([]float64, min(len(a), len(b)))
	for i := range ratios {
		ratios[i] = a[i] / b[i]
	}
	return quantile(ratios, 0.5)
}

func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return missing
	}
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)))]
}

func nanos(fn func()) float64 {
	start := time.Now()
	fn()
	return float64(time.Since(start))
}

// newProgress returns a function to call after each of some steps.
func newProgress(label string, steps int) (step func()) {
	if !cli.IsTerminal(os.Stderr) {
		fmt.Fprintf(os.Stderr, "measuring %s\n", label)
		return func() {}
	}
	bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(label), progressbar.OptionClearOnFinish())
	return func() { _ = bar.Add(1) }
}

// mix turns a counter into random-looking bits. Different counters give different bits.
func mix(x uint64) uint64 {
	x *= 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return x ^ x>>29
}

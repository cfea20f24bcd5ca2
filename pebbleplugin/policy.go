// Package pebbleplugin is a filter policy for Pebble v1 that is smaller than
// Pebble's Bloom filter and has fewer false positives. For Pebble v2, see package
// pebblev2. The two read each other's sstables.
package pebbleplugin

import (
	"fmt"
	"maps"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"

	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/sstfilter"
)

// FilterPolicy returns a replacement for bloom.FilterPolicy(bitsPerKey). A budget
// below 9 counts as 9, and one above 28 as 28. A policy of any budget reads the
// filters of all others.
func FilterPolicy(bitsPerKey int) pebble.FilterPolicy { return &policy{bitsPerKey} }

// Configure sets FilterPolicy(bitsPerKey) on every level of o. It keeps Bloom
// filters in existing sstables in use, and those of any policy that it replaces.
// Call it after setting o.Levels.
func Configure(o *pebble.Options, bitsPerKey int) {
	if len(o.Levels) == 0 {
		o.Levels = make([]pebble.LevelOptions, 1) // the last entry serves all deeper levels
	}
	ours, old := FilterPolicy(bitsPerKey), bloom.FilterPolicy(10) // any size reads all
	readers := map[string]pebble.FilterPolicy{ours.Name(): ours, old.Name(): old}
	for i := range o.Levels {
		level := &o.Levels[i]
		if p := level.FilterPolicy; p != nil {
			readers[p.Name()] = p
		}
		level.FilterPolicy = ours
	}
	maps.Copy(readers, o.Filters)
	o.Filters = readers
}

// ParseHook returns a pebble.ParseHooks.NewFilterPolicy that knows this policy,
// Bloom and "none". An options file names a policy but not its budget, so the hook
// gives them bitsPerKey.
func ParseHook(bitsPerKey int) func(name string) (pebble.FilterPolicy, error) {
	return func(name string) (pebble.FilterPolicy, error) {
		for _, p := range []pebble.FilterPolicy{FilterPolicy(bitsPerKey), bloom.FilterPolicy(max(bitsPerKey, 0))} {
			if p.Name() == name {
				return p, nil
			}
		}
		if name == "none" {
			return nil, nil
		}
		return nil, fmt.Errorf("unknown filter policy %q", name)
	}
}

type policy struct{ bitsPerKey int }

func (*policy) Name() string { return sstfilter.Name }

func (*policy) MayContain(kind pebble.FilterType, block, key []byte) bool {
	return kind != pebble.TableFilter || grid.BlockContains(block, sstfilter.Hash(key))
}

func (p *policy) NewWriter(pebble.FilterType) pebble.FilterWriter {
	return sstfilter.NewWriter(p.bitsPerKey)
}

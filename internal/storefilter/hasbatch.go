package storefilter

import (
	"fmt"
	"math/rand/v2"
	"time"
)

// HasBatch sets out[i] to whether the store has keys[i]. If it fails, out is true for each key that it has not decided.
func (f *Filter) HasBatch(keys [][]byte, out []bool) error {
	if len(out) < len(keys) {
		return fmt.Errorf("filtered: HasBatch: out has room for %d of %d keys", len(out), len(keys))
	}
	setAll(out[:len(keys)])
	for at := 0; at < len(keys); at += batchKeys {
		if err := f.hasSome(keys[at:min(at+batchKeys, len(keys))], out[at:]); err != nil {
			return err
		}
	}
	return nil
}

// hasSome is HasBatch for up to batchKeys keys, whose answers are all true so far.
func (f *Filter) hasSome(keys [][]byte, out []bool) error {
	var maybe [batchKeys]bool
	if !f.lookupAllTimed(keys, maybe[:]) {
		f.CountAside(len(keys))
		for i := range keys {
			if _, err := f.askStore(keys[i], &out[i]); err != nil {
				return err
			}
		}
		return nil
	}

	g, checkAll := f.gauges.Take(), f.Mode() != On
	f.gauges.Put(g) // before the store is asked; its counters are good from any processor
	before := g.Denials()
	var saved, passed, falsePositives uint64
	defer func() { g.Batch(saved, passed, falsePositives) }()
	for i, key := range keys {
		if maybe[i] {
			passed++
			found, err := f.askStore(key, &out[i])
			if err != nil {
				return err
			}
			if !found {
				falsePositives++
			}
			continue
		}
		saved++
		course, timed := courseOfDenial(before+saved, checkAll)
		if course == askedNo {
			out[i] = false
			continue
		}
		g.Checked(1)
		get := Get{course: course}
		if timed {
			get.began = time.Since(epoch)
		}
		switch found, err := f.askStore(key, &out[i]); {
		case err != nil:
			return err
		case found:
			f.Found(key, get)
			checkAll = true // the other denials are of the same filter
		default:
			f.Missed(key, get)
		}
	}
	return nil
}

// askStore sets an answer, unless the store fails.
func (f *Filter) askStore(key []byte, answer *bool) (found bool, _ error) {
	found, err := f.db.Has(key)
	*answer = found || err != nil
	return found, err
}

// lookupAllTimed is lookupAll, and tells the gauge what that costs.
func (f *Filter) lookupAllTimed(keys [][]byte, maybe []bool) (inUse bool) {
	const callsPerTiming = 16
	if f.standsAside() {
		return false
	}
	if rand.Uint32()%callsPerTiming != 0 {
		return f.lookupAll(keys, maybe)
	}
	began := time.Since(epoch)
	inUse = f.lookupAll(keys, maybe)
	g := f.gauges.Take()
	g.Spent((time.Since(epoch) - began) * callsPerTiming)
	f.gauges.Put(g)
	return inUse
}

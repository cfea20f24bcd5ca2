package storefilter

import (
	"time"

	"github.com/cespare/xxhash/v2"
)

// A Get is a read of one key that is under way. It asks the filter only while that pays; see package gauge.
//
// With more than four fields, the compiler would not keep it in registers.
type Get struct {
	course course
	sample bool
	began  time.Duration // since epoch, if it is timed
}

// A course is what the filter has had to do with a Get.
type course uint8

const (
	stoodAside course = iota
	unasked
	askedMaybe
	askedNo
)

// Denied reports whether the key is absent, and the Get is over.
func (get Get) Denied() bool { return get.course == askedNo }

var epoch = time.Now()

// BeginGet must come before a Get goes to the store. If that is through a batch, own is the batch's keys, and
// entries its present contents.
func (f *Filter) BeginGet(key []byte, own *BatchKeys, entries []byte) Get {
	if f.status.served.Load() == nil || f.recent.Blind() {
		return Get{course: stoodAside}
	}
	get, g := Get{course: unasked}, f.gauges.Take()
	if g.Asks() {
		prefix := key[:f.split(key)]
		sum := xxhash.Sum64(prefix)
		if f.lookup(sum) == No && (own == nil || !own.mayHave(f, prefix, sum, entries)) {
			g.Saved()
			f.gauges.Put(g)
			return Get{course: askedNo}
		}
		get.course = askedMaybe
	}
	sample, timed := g.Passed()
	get.sample = sample
	if timed {
		get.began = time.Since(epoch)
	}
	f.gauges.Put(g)
	return get
}

// Found must follow if the store has found the key.
func (f *Filter) Found(get Get) {
	if get.sample {
		g := f.gauges.Take()
		g.TimedHit(time.Since(epoch) - get.began)
		f.gauges.Put(g)
	}
}

// Missed must follow if it has found nothing.
func (f *Filter) Missed(key []byte, get Get) {
	if get.course == stoodAside {
		return
	}
	g := f.gauges.Take()
	if get.began != 0 {
		g.TimedMiss(time.Since(epoch) - get.began)
	}
	if get.course == askedMaybe {
		g.FalsePositive()
	} else {
		g.Unasked(get.sample, func() bool { return f.Lookup(key) == No })
	}
	f.gauges.Put(g)
}

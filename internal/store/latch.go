package store

import (
	"runtime"
	"sync/atomic"
	"time"
)

// A latch is a segment's lock, its state and its version, in one word.
//
// A writer holds it alone, and raises the version when it lets go. A reader may
// hold it shared. Or it may read optimistically: look at the word, read the
// segment, and trust the result if the word is still the same. That writes no
// shared memory, so lookups scale with the number of processors.
type latch struct{ word atomic.Uint64 }

// A stamp is a value of a latch's word.
type stamp uint64

const (
	stateMask stamp = 1<<3 - 1
	inviting  stamp = 1 << 3 // sound, and open to optimistic readers
	writing   stamp = 1 << 4
	oneReader stamp = 1 << 5
	oneChange stamp = 1 << 32
	readers         = oneChange - oneReader
)

// A State says what is known about a segment.
type State uint8

// The states of a segment.
const (
	unverified State = iota
	Sound
	Lost    // its fingerprints are unknown, and its seal says so
	Damaged // it failed verification
	closed
)

func (s stamp) state() State     { return State(s & stateMask) }
func (s stamp) version() uint32  { return uint32(s / oneChange) }
func (s stamp) optimistic() bool { return s&(inviting|writing) == inviting }

func (l *latch) peek() stamp       { return stamp(l.word.Load()) }
func (l *latch) add(s stamp) stamp { return stamp(l.word.Add(uint64(s))) }

// tryLock takes the latch alone if no one holds it.
func (l *latch) tryLock() (stamp, bool) {
	s := l.peek()
	return s, s&(writing|readers) == 0 && l.word.CompareAndSwap(uint64(s), uint64(s|writing))
}

// lock takes the latch alone. It bars new readers before it waits for those that
// are there, so they cannot starve it.
func (l *latch) lock() stamp {
	var wait backoff
	s := l.peek()
	for s&writing != 0 || !l.word.CompareAndSwap(uint64(s), uint64(s|writing)) {
		wait.pause()
		s = l.peek()
	}
	for ; s&readers != 0; s = l.peek() {
		wait.pause()
	}
	return s
}

func (l *latch) unlock() { l.add(oneChange - writing) }

// unlockAs is unlock with a change of state.
func (l *latch) unlockAs(state State, invite bool) {
	next := stamp(state)
	if invite {
		next |= inviting
	}
	l.add(oneChange - writing + next - l.peek()&(stateMask|inviting))
}

// share takes the latch for reading.
func (l *latch) share() stamp {
	for wait := backoff(0); ; wait.pause() {
		if l.peek()&writing != 0 {
			continue
		}
		if s := l.add(oneReader); s&writing == 0 {
			return s
		}
		l.unshare()
	}
}

func (l *latch) unshare() { l.add(^oneReader + 1) }

// A backoff waits a little longer each time. A latch is mostly held for
// nanoseconds, but its holder may be waiting for the disk in a page fault.
type backoff int

func (b *backoff) pause() {
	switch *b++; {
	case *b < 200:
	case *b < 400:
		runtime.Gosched()
	default:
		time.Sleep(50 * time.Microsecond)
	}
}

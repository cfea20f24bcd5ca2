// Package budget says how much of a process's memory its filters may take, and shares that out.
package budget

import (
	"cmp"
	"slices"
	"sync"
)

// Total returns the budget for changed pages: a quarter of the memory that the process may use when it first
// asks, or 1 GiB if the system does not tell. The rest is for the program, and for the files'
// cached pages.
var Total = sync.OnceValue(func() int64 {
	if bytes, ok := usable(); ok {
		return int64(bytes / 4)
	}
	return 1 << 30
})

// Sorting returns what a builder may take to sort hashes, or the process's store filters between
// them: 128 MiB, or an eighth of the memory that it may use if that is less.
func Sorting() int64 { return min(128<<20, Total()/2) }

// A Pool shares a budget. Its zero value is ready.
type Pool struct {
	mu     sync.Mutex
	total  int64
	shares []*share
}

// Process is the pool of this process's filters.
var Process Pool

type share struct {
	most int64
	set  func(bytes int64)
}

// Join takes a share of total, for a file that can use so many bytes at most. The pool calls
// set with that share now, and again whenever it changes until leave is called.
func (p *Pool) Join(total, most int64, set func(bytes int64)) (leave func()) {
	s := &share{most, set}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.total, p.shares = total, append(p.shares, s)
	p.divide()
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.shares = slices.DeleteFunc(p.shares, func(other *share) bool { return other == s })
		p.divide()
	}
}

// divide gives all an equal share, and what a small file cannot use to the larger ones.
func (p *Pool) divide() {
	slices.SortFunc(p.shares, func(a, b *share) int { return cmp.Compare(a.most, b.most) })
	left := p.total
	for i, s := range p.shares {
		bytes := min(s.most, left/int64(len(p.shares)-i))
		s.set(bytes)
		left -= bytes
	}
}

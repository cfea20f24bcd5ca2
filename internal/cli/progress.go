package cli

import (
	"context"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// IsTerminal reports whether a person is likely to be at the other end of f.
func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// A Bar shows on standard error how far some work has got, if that is a terminal
// and the work takes long. It is safe for concurrent use.
type Bar struct {
	ctx   context.Context
	label string

	mu      sync.Mutex
	visible bool
	from    time.Time // when it may first be drawn
	drawn   *progressbar.ProgressBar
}

// NewBar returns a bar for work on bytes, which ctx can cancel.
func NewBar(ctx context.Context, label string) *Bar {
	return &Bar{ctx: ctx, label: label, visible: IsTerminal(os.Stderr), from: time.Now().Add(300 * time.Millisecond)}
}

// Update moves the bar. A negative total is unknown. It returns an error if the
// work should stop.
func (b *Bar) Update(done, total int64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.visible && time.Now().After(b.from) {
		if b.drawn == nil || b.drawn.IsFinished() {
			b.drawn = progressbar.NewOptions64(total,
				progressbar.OptionSetWriter(os.Stderr),
				progressbar.OptionSetDescription(b.label),
				progressbar.OptionShowBytes(true),
				progressbar.OptionSetWidth(24),
				progressbar.OptionSetSpinnerChangeInterval(0),
				progressbar.OptionThrottle(100*time.Millisecond),
				progressbar.OptionClearOnFinish())
		}
		_ = b.drawn.Set64(done) // the work matters more than its bar
	}
	return context.Cause(b.ctx)
}

// Clear takes the bar off the screen until its next Update.
func (b *Bar) Clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.drawn != nil {
		_ = b.drawn.Clear()
	}
}

// Close takes the bar off the screen for good.
func (b *Bar) Close() {
	b.mu.Lock()
	b.visible = false
	b.mu.Unlock()
	b.Clear()
}

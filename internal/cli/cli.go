// Package cli holds what the commands share: signals, progress bars, versions, and
// the reading of key lists that a command line names.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	"github.com/graveyard-filter/graveyard/format"
)

// Version describes the build, for --version.
func Version() string {
	version := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		version = info.Main.Version
	}
	return fmt.Sprintf("%s, file format %d", version, format.Version)
}

// An interruption is the error of work that a signal has stopped.
type interruption struct{ os.Signal }

func (interruption) Error() string { return "interrupted" }

// Interruptible returns a context that Ctrl-C cancels, for work that must clean up
// after itself. Its cause is the error to return. A second Ctrl-C kills at once.
func Interruptible(parent context.Context) context.Context {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	ctx, cancel := context.WithCancelCause(parent)
	go func() {
		s := <-signals
		signal.Stop(signals)
		cancel(interruption{s})
	}()
	return ctx
}

// SurviveBrokenPipes makes a write to a closed pipe an error instead of the end of
// the process, which might be half way through a file.
func SurviveBrokenPipes() { signal.Ignore(syscall.SIGPIPE) }

// BrokenPipe reports whether err says only that no one reads the output any more.
func BrokenPipe(err error) bool { return errors.Is(err, syscall.EPIPE) }

// DieIfInterrupted ends the process by the signal that caused err, if one did, so
// that a shell knows to stop its script too. Where it cannot, it returns.
func DieIfInterrupted(err error) {
	cause, ok := errors.AsType[interruption](err)
	if !ok {
		return
	}
	if self, err := os.FindProcess(os.Getpid()); err == nil && self.Signal(cause.Signal) == nil {
		time.Sleep(time.Second)
	}
}

// Interrupted reports whether a signal caused err.
func Interrupted(err error) bool {
	_, ok := errors.AsType[interruption](err)
	return ok
}

// Count words a number of things: "1 key", "12,000 keys".
func Count(n uint64, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return Number(n) + " " + thing
}

// Number writes n with its digits in threes.
func Number(n uint64) string {
	s := strconv.FormatUint(n, 10)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

package storefilter

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Mode says how far the store trusts its filter. The adapters export it, and explain it.
type Mode int

// The modes.
const (
	On Mode = iota
	Shadow
	Off
)

var modeNames = []string{On: "on", Shadow: "shadow", Off: "off"}

// ErrOff means that the filter was switched off, or opened so.
var ErrOff = errors.New("the filter is off until the store is opened again")

func (m Mode) check() error {
	if m < On || m > Off {
		return fmt.Errorf("filtered: unknown mode %d; the modes are On, Shadow and Off", int(m))
	}
	return nil
}

// String returns "on", "shadow" or "off".
func (m Mode) String() string {
	if m.check() != nil {
		return fmt.Sprintf("Mode(%d)", int(m))
	}
	return modeNames[m]
}

// MarshalText is String, but fails for an unknown mode.
func (m Mode) MarshalText() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	return []byte(m.String()), nil
}

// UnmarshalText takes "on", "shadow" or "off", in either case.
func (m *Mode) UnmarshalText(text []byte) error {
	i := slices.Index(modeNames, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("filtered: unknown mode %q; the modes are on, shadow and off", text)
	}
	*m = Mode(i)
	return nil
}

// Mode returns the present mode.
func (f *Filter) Mode() Mode { return Mode(f.mode.Load()) }

// SetMode changes the mode. On and Shadow differ only in what Gets do with a "no". Off is for good.
func (f *Filter) SetMode(m Mode) error {
	if err := m.check(); err != nil {
		return err
	}
	if m == Off {
		f.switchOff()
		return nil
	}
	for {
		before := f.mode.Load()
		if err := f.whyEnded(); err != nil {
			return fmt.Errorf("filtered: cannot switch to %s: %w", m, err)
		}
		if f.mode.CompareAndSwap(before, int32(m)) {
			return nil
		}
	}
}

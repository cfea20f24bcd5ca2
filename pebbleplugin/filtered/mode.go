package filtered

import "github.com/graveyard-filter/graveyard/internal/storefilter"

// A Mode says how far the store trusts its filter. It is an int with the methods String, MarshalText and
// UnmarshalText, so a flag or a file can hold it as "on", "shadow" or "off".
type Mode = storefilter.Mode

const (
	// On makes the filter's "no" the answer. About one "no" in 4096 is put to Pebble too, as a check.
	On Mode = storefilter.On
	// Shadow keeps the filter up and asks it, but Pebble gives every answer, and MayContain is always true.
	Shadow Mode = storefilter.Shadow
	// Off has no filter. A store that is opened so is plain Pebble.
	Off Mode = storefilter.Off
)

// SetFilterMode moves between On and Shadow at any time, beside any other call.
//
// Off ends all the filter's work and closes its files before it returns. It holds until the next Open, so a later
// On or Shadow is an error. Since it waits for work that uses the store, do not switch off from within a
// callback of Pebble's, such as the Logger or the EventListener, but from another goroutine.
func (d *DB) SetFilterMode(m Mode) error { return d.filter.SetMode(m) }

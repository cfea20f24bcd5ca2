package folder

// A folder may take three times what it would if the filter were up to date, and 16 MiB. This file says when it
// comes near to that.
const boundFactor, boundBytes = 3, 16 << 20

// Usage is what a folder takes, and what it would if the filter were up to date. All are bytes.
type Usage struct {
	Live, Dead, Unlisted int64 // the rosters of each Use
	Mirror               int64 // with its log, and any new one that is being written

	Unread  int64  // the rosters that live tables still lack
	Entries uint64 // of all live tables
}

// Slack returns how many bytes of new rosters may be written before the next Prune.
func (u Usage) Slack() int64 { return 2<<20 + u.Live/64 }

// spare returns how many bytes are left to the bound, less a margin for those that come before the next Prune.
func (u Usage) spare(rate float64) int64 {
	mirror, _ := NewMirrorBytes(u.Entries, rate)
	needed := u.Live + u.Unread + mirror*100/grownCapacity
	// A compaction writes no more than the store has. Any other unlisted rosters are of a flush, and about to be needed.
	taken := u.Live + u.Dead + min(u.Unlisted, u.Live) + u.Mirror
	return boundFactor*needed + boundBytes - 3*u.Slack() - taken
}

// Crowded reports whether a round should free the dead rosters now, while there is still room for it.
func (u Usage) Crowded(rate float64) bool { return u.Dead > u.Live/2 && u.spare(rate) < u.Live/4 }

// Overgrown reports whether it is too late for that. The mirror must then go, and the dead rosters with it.
func (u Usage) Overgrown(rate float64) bool { return u.Dead > u.Live/2 && u.spare(rate) < 0 }

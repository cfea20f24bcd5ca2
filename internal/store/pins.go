package store

import (
	"math"
	"time"

	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A backup copies a file while its writer goes on, and then applies the log from the
// header that it began with. It pins that header's generation. For its sake a writer
// does not reuse the log, nor write changes of a later log to the file, until it is done.
//
// A backup verifies what it got, and tries again if need be. So pins only make sure that
// it finishes, and a writer can ignore one that outstays its welcome.

// allBackups is above every generation.
const allBackups = math.MaxUint64

// patience is what a writer remembers of the backups that it has given up on.
type patience struct {
	ignored uint64 // the pins of the generations below this
	lapses  int    // each doubles the time that the next backup gets
}

// awaitBackups waits for those that began before a generation, for as long as proceed, if it
// is not nil, reports true. It reports whether there is no more need to wait.
func (s *Store) awaitBackups(generation uint64, proceed func() bool) bool {
	const slowDisk = 20 << 20 // bytes a second
	pinner, ok := s.file.File.(vfs.Pinner)
	allowed := (10*time.Second + time.Duration(s.file.Bytes/slowDisk)*time.Second) << min(s.patience.lapses, 6)
	// Pin 0 is that of a backup which does not know its generation yet.
	for began := time.Now(); ok && (pinner.Pinned(0, 1) || pinner.Pinned(s.patience.ignored, generation)); time.Sleep(time.Millisecond) {
		if proceed != nil && !proceed() {
			return false
		}
		if time.Since(began) > allowed {
			s.patience = patience{min(generation, s.file.Header.Generation), s.patience.lapses + 1}
			break
		}
	}
	return true
}

// awaitBackupsHandles waits until the files can be renamed or removed.
func (s *Store) awaitBackupsHandles() {
	if !s.file.FS.RenamesOpenFiles() {
		s.awaitBackups(allBackups, nil)
	}
}

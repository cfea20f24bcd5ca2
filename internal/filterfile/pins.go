package filterfile

import (
	"math"
	"time"

	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// A backup copies a file while its writer goes on, and then applies the log from the
// header that it began with. It pins that header's revision. For its sake a writer
// does not reuse the log, nor write changes of a later log to the file, until it is done.
//
// A backup verifies what it got, and tries again if need be. So pins only make sure that
// it finishes, and a writer can ignore one that outstays its welcome.

// allBackups is above every revision.
const allBackups = math.MaxUint64

// backupTimeouts is what a writer remembers of the backups that it has stopped waiting for.
type backupTimeouts struct {
	ignored uint64 // the pins of the revisions below this
	count   int    // each doubles the time that the next backup gets
}

// AwaitBackups waits for those that began before a revision, for as long as proceed, if it
// is not nil, reports true. It reports whether there is no more need to wait.
func (f *File) AwaitBackups(revision uint64, proceed func() bool) bool {
	const slowDisk = 20 << 20 // bytes a second
	pinner, ok := f.File.(vfs.Pinner)
	allowed := (10*time.Second + time.Duration(f.Bytes/slowDisk)*time.Second) << min(f.backups.count, 6)
	// Pin 0 is that of a backup which does not know its revision yet.
	for began := time.Now(); ok && (pinner.Pinned(0, 1) || pinner.Pinned(f.backups.ignored, revision)); time.Sleep(time.Millisecond) {
		if proceed != nil && !proceed() {
			return false
		}
		if time.Since(began) > allowed {
			f.backups = backupTimeouts{min(revision, f.Header.Generation), f.backups.count + 1}
			break
		}
	}
	return true
}

// AwaitRenamable waits until no backup keeps the file or its log from being renamed or removed.
func (f *File) AwaitRenamable() {
	if !f.FS.RenamesOpenFiles() {
		f.AwaitBackups(allBackups, nil)
	}
}

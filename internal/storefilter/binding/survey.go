package binding

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"sync/atomic"

	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
	"github.com/graveyard-filter/graveyard/internal/storefilter/pace"
	"github.com/graveyard-filter/graveyard/internal/storefilter/roster"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

// ErrSplitChanged means that no roster can be trusted, as the store now cuts its keys' prefixes elsewhere.
var ErrSplitChanged = errors.New("the store's Comparer.Split has changed")

// A Store is what a binder needs of a store.
type Store struct {
	Tables func() ([]Table, error) // takes a listing
	Files  Files
	Split  func(key []byte) int
	Site   *folder.Site
}

// Progress has counts that others may read at any time.
type Progress struct {
	Tables, Bound atomic.Int64  // in the latest listing
	Read          atomic.Uint64 // tables that have been read back
}

// A Binder knows the roster of each live table, or what it would take to make one.
type Binder struct {
	store    Store
	folder   *folder.Folder
	intake   *Intake
	progress *Progress

	live      map[uint64]*entry // by table number, as of the latest survey
	pinned    []*entry
	unlisted  map[roster.ID]uint64 // the tick of each arrival whose table has been in no listing
	unclaimed map[roster.ID]bool   // rosters of an earlier Open whose tables are not known
	surveys   uint64
	changes   uint64 // see Changes
	usage     folder.Usage
}

// A stage says how far a table is on its way to being bound.
type stage uint8

const (
	unopened  stage = iota // nothing is known of its roster
	collected              // it has a roster, which may be neither sound nor durable
	unread                 // it has none, and must be read back
	bound
)

// An entry is what a binder knows of one table.
type entry struct {
	Table
	stage    stage
	listedIn uint64     // the number of the latest survey that has found it
	stamp    vfs.Stamp  // of its file, once that is opened
	roster   roster.Ref // until it is bound, the count is an estimate

	keys      uint64 // if it is unread: the most prefixes that it can have
	sampled   bool   // the estimate of those is as good as it gets
	badRoster bool   // the roster that its properties name has failed

	err      error  // why it cannot be opened or read, if so
	failedIn uint64 // the number of the latest survey before that
	retries  pace.Backoff
}

// New returns the binder of a folder that is loaded.
func New(store Store, d *folder.Folder, intake *Intake, progress *Progress) *Binder {
	b := &Binder{
		store: store, folder: d, intake: intake, progress: progress, changes: 1,
		live: map[uint64]*entry{}, unlisted: map[roster.ID]uint64{}, unclaimed: map[roster.ID]bool{},
	}
	for id := range d.Rosters() {
		b.unclaimed[id] = true
	}
	return b
}

// Changes returns a number that rises whenever a table comes or goes, or loses its roster. It is never 0.
func (b *Binder) Changes() uint64 { return b.changes }

// Usage returns what the folder took when it was last pruned.
func (b *Binder) Usage() folder.Usage { return b.usage }

// Survey takes a new listing, learns the roster of each new table, and prunes the folder. If nothing has
// changed, it does no more than compare the listing.
func (b *Binder) Survey(ctx context.Context) error {
	horizon, before := b.intake.horizon(), b.changes
	tables, err := b.store.Tables()
	if err != nil {
		return err
	}
	for _, a := range b.intake.takeArrivals() { // after the listing, so that they include the roster of each table in it
		b.folder.NoteRoster(a.Ref)
		b.unlisted[a.ID] = a.tick
	}
	stale := len(b.unlisted) > 0 || b.surveys == 0
	for _, e := range b.takeListing(tables) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := b.noteFailure(e, b.open(e)); err != nil {
			return err
		}
		stale = true
	}
	if stale || b.changes != before {
		maps.DeleteFunc(b.unlisted, func(_ roster.ID, tick uint64) bool { return tick < horizon })
		b.Prune()
	}
	return nil
}

// takeListing makes the entries those of a listing, and returns the ones that should be opened.
func (b *Binder) takeListing(tables []Table) (toOpen []*entry) {
	b.surveys++
	for i := range tables {
		e := b.live[tables[i].Number]
		if e == nil {
			e = &entry{}
			b.live[tables[i].Number] = e
			b.changes++
		}
		e.Table, e.listedIn = tables[i], b.surveys
		if e.stage == unopened && e.err == nil && e.Obstacle == "" {
			toOpen = append(toOpen, e)
		}
	}
	if len(b.live) > len(tables) || b.surveys == 1 {
		maps.DeleteFunc(b.live, func(_ uint64, e *entry) bool { return e.listedIn != b.surveys })
		b.folder.Unbind(func(table uint64, _ roster.ID) bool { return b.live[table] == nil })
		b.changes++
	}
	return toOpen
}

// open takes an entry out of the stage unopened. It need not open a table that an earlier Open has bound.
func (b *Binder) open(e *entry) (err error) {
	if e.stamp, err = b.store.Stamp(e.Table); err != nil {
		return err
	}
	if err := b.store.CheckSplit(b.folder, e.Table); err != nil {
		return err
	}
	if old, ok := b.folder.Binding(e.Number); ok && old.Shape == e.shape() && !e.badRoster {
		sameTable, sameRoster := b.folder.Holds(old, e.stamp)
		if sameTable {
			e.stage, e.roster = collected, old.Ref
			if sameRoster {
				e.stage = bound
				b.folder.Restamp(e.Number, e.stamp)
			}
			return nil
		}
	}
	return b.store.WithTable(e.Table, func(file TableFile) error {
		id, named := roster.ParseID(file.Property())
		if bytes, there := b.folder.RosterBytes(id); named && there && !e.Virtual && !e.badRoster {
			e.stage, e.roster = collected, roster.Ref{ID: id, Count: uint64(bytes) / 8}
			delete(b.unlisted, id)
			return nil
		}
		keys, err := file.Values()
		if err != nil {
			return TableError{err}
		}
		if e.Virtual {
			keys = uint64(float64(keys) * min(float64(e.Size)/float64(e.stamp.Size+1), 1))
		}
		keys = min(keys, roster.MaxCount)
		e.stage, e.keys, e.roster = unread, keys, roster.Ref{Count: keys}
		return nil
	})
}

// noteFailure keeps an error that is a table's own in its entry, and returns any other.
func (b *Binder) noteFailure(e *entry, err error) error {
	if _, ofTable := errors.AsType[TableError](err); !ofTable {
		return err
	}
	e.err, e.failedIn = err, b.surveys
	return nil
}

// Prune removes the rosters that neither the latest listing, nor a running job, nor the mirror needs.
func (b *Binder) Prune() {
	uses := make(map[roster.ID]folder.Use, len(b.live))
	for id := range b.unlisted {
		uses[id] = folder.Unlisted
	}
	for _, e := range b.pinned {
		uses[e.roster.ID] = folder.Dead
	}
	boundTables, unsure := int64(0), false
	for _, e := range b.live {
		if e.stage == unopened && e.Obstacle == "" && !errors.Is(e.err, fs.ErrNotExist) {
			unsure = true
		}
		uses[e.roster.ID] = folder.Live
		if e.stage == bound {
			boundTables++
		} else if old, ok := b.folder.Binding(e.Number); ok { // reading the table back may yet lead to that roster
			uses[old.ID] = folder.Live
		}
	}
	// A table that cannot be opened may have any unclaimed roster. If its roster is a later one, it is read back.
	for id := range b.unclaimed {
		if unsure && uses[id] == folder.Unused {
			uses[id] = folder.Unlisted
		} else {
			delete(b.unclaimed, id)
		}
	}
	b.usage = b.folder.Prune(uses)
	needs := b.Needs()
	b.usage.Unread, b.usage.Entries = needs.RosterBytes, needs.Entries
	b.progress.Tables.Store(int64(len(b.live)))
	b.progress.Bound.Store(boundTables)
}

// Obstacle says why some table of the latest listing can have no roster, if that is so.
func (b *Binder) Obstacle() error {
	for _, e := range b.live {
		if err := e.Check(); err != nil {
			return err
		}
	}
	return nil
}

// Behind reports whether the latest listing has a table that is not bound.
func (b *Binder) Behind() bool { return b.progress.Bound.Load() < b.progress.Tables.Load() }

// Restamp notes the present stamps of the bound tables, whose contents cannot change while the store is open.
func (b *Binder) Restamp() {
	for number, e := range b.live {
		if e.stage == bound {
			stamp, _ := b.store.Stamp(e.Table) // it may be gone by now
			b.folder.Restamp(number, stamp)
		}
	}
}

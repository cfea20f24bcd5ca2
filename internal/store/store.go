package store

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/table"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

// Errors that reach the user.
var (
	ErrFull     = errors.New("filter is full")
	ErrClosed   = errors.New("filter is closed")
	ErrReadOnly = errors.New("filter is read-only")
)

// Errors that tell the caller what to do.
var (
	// ErrNotFound means that a delete found nothing to delete.
	ErrNotFound = errors.New("fingerprint not found")
	// ErrPresent means that an OpAddIfAbsent was not absent.
	ErrPresent = errors.New("fingerprint is present")
	// ErrAtCapacity means that the filter should grow before it takes this add.
	ErrAtCapacity = errors.New("filter is at its capacity")
	// ErrFrozen means that the store is being, or has been, replaced or closed.
	ErrFrozen = errors.New("filter is being replaced")
)

// Options are those of mmapfilter.Options, with the same zero values.
type Options struct {
	ReadOnly      bool
	Policy        table.Policy
	SyncWrites    bool
	SyncInterval  time.Duration
	MaxWALBytes   int64
	MaxDirtyBytes int64

	// Salvage opens a file that is too short, or whose log is damaged, to see what
	// is left. Its answers cannot be trusted. It implies ReadOnly.
	Salvage bool
}

// Check returns an error that names the first option that is out of range.
func (o Options) Check() error {
	switch {
	case !o.Policy.Valid():
		return fmt.Errorf("option Policy is %d; it must be from 0 to %d", o.Policy, table.Policies-1)
	case o.MaxWALBytes < 0:
		return fmt.Errorf("option MaxWALBytes is %d; it must be positive, or 0 for the default", o.MaxWALBytes)
	case o.MaxDirtyBytes < 0:
		return fmt.Errorf("option MaxDirtyBytes is %d; it must be positive, or 0 for the default", o.MaxDirtyBytes)
	}
	return nil
}

// A Store is an open filter file. Its methods are safe for concurrent use,
// except for Freeze, Thaw, Replace and Close among themselves.
type Store struct {
	// All that a lookup reads comes first. It is fixed once the store is open.
	space        layout.Space
	directory    table.Directory // has the latches
	canary       canary
	segments     int
	regions      [][]byte // the bytes of mappings
	segmentBytes int
	width        int
	tidies       bool // the policy wants to see lookups
	routine      bool // the editor can make most changes by itself
	optimistic   bool // lookups may do without their latch

	opts           Options
	opened         format.Header // the header at Open, with the Seq that recovery reached
	mappings       []vfs.Mapping
	canaryMappings []vfs.Mapping
	reading        reading
	file           *File
	logFile        vfs.File // nil in a read-only store
	recovery       Recovery
	released       bool
	growAt         uint64 // the count at which adds return ErrAtCapacity
	_              cpu.CacheLinePad

	mu       sync.Mutex
	progress sync.Cond // broadcast when a sync or a checkpoint step ends
	editor   *table.Editor
	log      *wal.Writer
	seq      uint64
	count    uint64
	synced   uint64 // the first synced operations are durable
	inPlace  uint64 // so many were when the files last had their names
	syncing  bool   // someone is in an fsync of the log
	refusal  error  // why changes are refused, if they are
	failure  error  // the write or sync that failed, if one did
	memory   memory
	counters counters

	checkpointer
	background
	census
	faults faults
}

type counters struct {
	checkpoints  atomic.Uint64
	bytesWritten atomic.Uint64
}

// A countingFile adds up what is written to it.
type countingFile struct {
	vfs.File
	written *atomic.Uint64
}

func (f countingFile) WriteAt(data []byte, offset int64) (int, error) {
	n, err := f.File.WriteAt(data, offset)
	f.written.Add(uint64(n))
	return n, err
}

// Open opens a filter file, and recovers it if it was not closed.
func Open(fsys vfs.FS, path string, o Options) (*Store, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	mode := vfs.Write
	if o.ReadOnly {
		mode = vfs.Read
	}
	f, err := OpenFile(fsys, path, mode)
	if err != nil {
		return nil, err
	}
	return Load(f, o)
}

// Load is Open for a file that is open already. The store takes the file over,
// even if Load fails.
func Load(f *File, o Options) (*Store, error) { return load(f, nil, o) }

// load also takes over logFile, which is the log's file if that is open already.
func load(f *File, logFile vfs.File, o Options) (*Store, error) {
	s := newStore(f, logFile, o)
	if err := s.open(); err != nil {
		return nil, errors.Join(f.fail("open", err), s.release())
	}
	return s, nil
}

func newStore(f *File, logFile vfs.File, o Options) *Store {
	h := f.Header
	o.ReadOnly = o.ReadOnly || o.Salvage
	s := &Store{
		canary:       noCanary,
		space:        layout.SpaceOf(h),
		segmentBytes: h.SegmentBytes(),
		width:        int(h.Width),
		tidies:       o.Policy.TidiesOnLookup() && !o.ReadOnly,
		opts:         o,
		opened:       h,
		file:         f,
		logFile:      logFile,
		growAt:       math.MaxUint64,
		seq:          h.Seq,
		count:        h.Count,
	}
	s.progress.L = &s.mu
	if h.Capacity < h.MaxCapacity {
		s.growAt = h.Capacity
	}
	s.wake = make(chan struct{}, 1)
	s.memory.limit.Store(math.MaxInt64)
	return s
}

func (s *Store) open() error {
	f, h := s.file, s.file.Header
	if want := h.SegmentOffset(h.Segments); f.Bytes < want && !s.opts.Salvage {
		return fmt.Errorf("%w: truncated to %d of %d bytes; run gffsck", format.ErrCorrupt, f.Bytes, want)
	}
	if s.opts.ReadOnly {
		s.refusal = ErrReadOnly
		if err := s.startCanary(); err != nil {
			return err
		}
		return s.recoverInMemory()
	}
	s.prepareToWrite()
	if err := s.recoverOnDisk(); err != nil {
		return err
	}
	if err := s.startLog(); err != nil {
		return err
	}
	if err := s.startCanary(); err != nil {
		return err
	}
	s.editor.Editing = noSegment
	s.routine = s.optimistic && s.editor.Routine(&s.directory) && latchesInAssembly
	_ = vfs.ClearTemp(f.FS, f.Path) // what a crashed resize left is only wasted space
	s.startBackground()
	return nil
}

func (s *Store) prepareToWrite() {
	s.editor = table.NewEditor(s.opts.Policy)
	s.memory.start(s.opts.MaxDirtyBytes, s.file.Bytes, s.wakeCheckpointer)
}

func (s *Store) counting(f vfs.File) vfs.File { return countingFile{f, &s.counters.bytesWritten} }

func (s *Store) commitHeader(h format.Header) error {
	if err := s.checkHeader(s.file.Header.LogID); err != nil {
		return err
	}
	s.counters.bytesWritten.Add(2 * format.PageBytes)
	return s.file.commitHeader(h)
}

// Space returns the mapping from keys to this store's fingerprints.
func (s *Store) Space() layout.Space { return s.space }

// Header returns the header as it would be if the store were closed now.
func (s *Store) Header() format.Header {
	h := s.opened
	h.LogID, h.LogOffset = 0, 0
	h.Seq, h.Count = s.Position()
	return h
}

// Position returns the number of operations so far, and of fingerprints stored.
func (s *Store) Position() (seq, count uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.seq, s.count
}

// LogID returns the id of a writer's log, which no other open of any file has.
func (s *Store) LogID() uint64 { return s.logHeader.LogID }

// File returns the store's file, for its name and its permissions.
func (s *Store) File() *File { return s.file }

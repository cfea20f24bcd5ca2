package segments

import (
	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/frame"
	"github.com/graveyard-filter/graveyard/internal/segments/buffer"
	"github.com/graveyard-filter/graveyard/internal/table"
)

// This file has the editor's part in the buffer. No caller can tell a change that waits there from one
// that is made in place, so each is checked against the segment's table and its list.

// errDoesNotApply is the fault of a segment whose list it cannot take. Only a log can bring that about.
var errDoesNotApply = frame.Corrupt("an operation of the log does not apply to it")

// ExpectReplay has a read-only set keep so many changes in a buffer, and not in copies of their pages.
func (e *Editor) ExpectReplay(changes uint64) {
	e.replayBytes = buffer.BytesFor(e.set.count, e.set.header.SegmentSpan(), changes)
}

// Buffers reports whether a writer's changes go to the buffer.
//
// They never do if two segments share one of the system's pages. An edit in place in the one could copy that page
// just before a sweep writes the other, and put the stale copy into the mapping just after.
func (s *Set) Buffers() bool { return !s.memory.CoversFile() && !s.sharesPages }

func (e *Editor) buffers() bool { return e.replayBytes > 0 || e.set.Buffers() }

// bufferFor returns the buffer if a segment's next change should go there, and otherwise nil. It makes
// one when that is first so. If there is too little memory even for that, changes are made in place.
func (e *Editor) bufferFor(g segment) *buffer.Buffer {
	s := e.set
	if dirty, _ := g.pageSets(); dirty != 0 || !e.buffers() {
		return nil
	}
	b := s.buffer.Load()
	if b == nil && !e.noBuffer {
		bytes := e.replayBytes
		if bytes == 0 {
			bytes = s.bufferBytes()
		}
		if bytes >= buffer.BytesPerSegment*int64(s.count) {
			var err error
			b, err = buffer.New(s.count, s.header.SegmentSpan(), bytes)
			e.noBuffer = err != nil
			s.buffer.Store(b)
		}
	}
	return b
}

// bufferBytes returns the size that a writer's buffer should have now.
func (s *Set) bufferBytes() int64 { return min(s.memory.bufferBytes(), s.file.Bytes) }

// RenewBuffer must follow each sweep. It gives back the memory of a buffer that is empty, and moves the lists to a
// larger one if the limit has risen.
func (e *Editor) RenewBuffer() {
	s := e.set
	old := s.buffer.Load()
	if old == nil {
		return
	}
	var next *buffer.Buffer
	if !old.Empty() {
		if !e.buffers() || s.bufferBytes() < old.Size()/4*5 {
			return
		}
		if next = old.Grown(s.bufferBytes()); next == nil {
			return
		}
	}
	s.buffer.Store(next)
	for i := 0; next != nil && i < s.count; i++ { // wait for those who read a list of the old one
		g := s.segment(i)
		g.unlock(g.lock())
	}
	_ = old.Close() // it is only memory
}

// judge returns what a change would do to a sound segment, unless an offset bars it.
func (e *Editor) judge(b *buffer.Buffer, g segment, record format.Record, p table.Place) Outcome {
	t, copies := e.set.table(p.Table), b.Copies(p.Table, record.Fingerprint())
	// An add must know of the table's copies only if there may be enough to stick. Mostly it reads no line.
	if record.Op() == format.OpDelete || !e.survey(b, p.Table).ShortRuns || copies+table.ShortRun >= table.MaxCopies {
		copies += t.Count(p.Bucket, p.Remainder)
	}
	switch {
	case copies >= table.MaxCopies:
		return Ignored
	case record.Op() == format.OpDelete && copies <= 0:
		return NotFound
	case record.Op() == format.OpAdd && int(g.Tally.Count)+b.Net(p.Table) >= t.Slots():
		return Full
	}
	return Changed
}

// survey returns the survey of a segment's table, which it makes if there is none.
func (e *Editor) survey(b *buffer.Buffer, i int) table.Survey {
	if b.Survey(i) == (table.Survey{}) {
		b.SetSurvey(i, e.set.table(i).Survey())
	}
	return b.Survey(i)
}

// enlist adds operation number seq to its segment's list. It reports false if that list is too long, or if
// the segment is so crowded that an offset might bar the operation.
func (e *Editor) enlist(b *buffer.Buffer, g segment, record format.Record, i int, seq uint64) bool {
	if e.survey(b, i); !b.HasRoom(i) {
		return false
	}
	if g.Seq = seq; b.Append(i, record) {
		e.set.memory.signalIfTight()
	}
	return true
}

// absorb readies a segment for an edit in place. It applies its list, if it has one, and reports whether that could be done.
//
// A sweep may be about to write the same changes to the file. So all pages become private, out of its way.
func (e *Editor) absorb(g segment, i int) bool {
	s := e.set
	b := s.buffer.Load()
	if b == nil {
		return true
	}
	if b.SetSurvey(i, table.Survey{}); b.Len(i) == 0 { // the table is about to change
		return true
	}
	last := int(s.header.SegmentPages) - 1
	s.makePrivate(i, 0, last)
	s.markDirty(g, 0, last)
	e.merger.records = b.AppendRecords(e.merger.records[:0], i)
	b.Drop(i, b.Len(i))
	return e.merger.apply(s, s.table(i), &g.Tally)
}

// A merger applies a list to a table that no one else is looking at. Its zero value is ready.
type merger struct {
	records []uint64 // as they would be in segment 0

	editor    *table.Editor
	directory table.Directory // of that one table, for the editor's kernel
	scratch   []byte
}

// apply reports whether each record has changed the table.
func (m *merger) apply(s *Set, t table.Table, tally *table.Tally) bool {
	if m.editor == nil {
		m.editor, m.directory = table.NewEditor(s.policy), table.NewDirectory(s.directory.Splitter, s.width, 1)
	}
	ledger, routine := m.directory.Ledger(0), m.editor.Routine(&m.directory)
	m.directory.Attach(0, t)
	m.directory.Guard(0).Store(table.Inviting)
	ledger.Pages.Store(uint32(pageRange(0, format.MaxSegmentPages-1)))
	ledger.Tally = *tally
	for rest := m.records; len(rest) > 0; rest = rest[1:] {
		if routine {
			if rest = rest[m.editor.Apply(&m.directory, rest, 0):]; len(rest) == 0 {
				break
			}
		}
		record := format.Record(rest[0])
		if editTable(m.editor, t, &ledger.Tally, record.Op(), m.directory.Place(record.Fingerprint())) != table.Changed {
			return false
		}
	}
	*tally = ledger.Tally
	return true
}

// contents returns a sound segment's table with its list applied, and the number of its fingerprints. That is a
// copy, valid until the next call, unless the list is empty. The caller holds the latch.
func (m *merger) contents(s *Set, i int) (_ table.Table, count int, ok bool) {
	b, tally := s.buffer.Load(), s.segment(i).Tally
	if b == nil || b.Len(i) == 0 {
		return s.table(i), int(tally.Count), true
	}
	m.scratch, m.records = append(m.scratch[:0], s.bytes(i)...), b.AppendRecords(m.records[:0], i)
	t := table.New(m.scratch[format.SealBytes:], s.width)
	ok = m.apply(s, t, &tally)
	return t, int(tally.Count), ok
}

// readContents is read for all that a segment holds.
func (s *Set) readContents(i int, m *merger, read func(t table.Table, count int)) latchWord {
	applies := true
	seen := s.read(i, func() {
		t, count, ok := m.contents(s, i)
		if applies = ok; ok {
			read(t, count)
		}
	})
	if applies || seen.state() != Sound {
		return seen
	}
	s.mark(i, Damaged, errDoesNotApply)
	return seen.as(Damaged)
}

// Unswept returns about how many bytes of the file a sweep would write. No edit may run meanwhile.
func (s *Set) Unswept() (bytes int64) {
	b := s.buffer.Load()
	for i := 0; b != nil && i < s.count; i++ {
		if n := b.Len(i); n > 0 {
			bytes += int64(min((n+1)*format.PageBytes, s.segmentBytes))
		}
	}
	return bytes
}

package segments_test

import (
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/budget"
	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/filterfile"
	"github.com/graveyard-filter/graveyard/internal/grid"
	"github.com/graveyard-filter/graveyard/internal/layout"
	"github.com/graveyard-filter/graveyard/internal/segments"
	"github.com/graveyard-filter/graveyard/internal/test/simfs"
	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/wal"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var check = testkit.Check

// Amounts of memory.
const inPlace, buffered = 1 << 30, 1

// An opened is a file of three segments, with no log.
type opened struct {
	*segments.View
	file   *filterfile.File
	editor *segments.Editor
	copier *segments.Copier
	images *wal.Images
}

func emptyFile(t rapid.TB) *simfs.FS {
	fsys := simfs.New()
	check(t, bulk.Create(fsys, "f", layout.Config{Capacity: 100_000}, bulk.Options{}))
	return fsys
}

func open(t rapid.TB, fsys *simfs.FS, memory int64) *opened {
	f, err := filterfile.Open(fsys, "f", vfs.Write)
	check(t, err)
	e, err := segments.OpenEditor(f, segments.Config{Policy: grid.Adaptive, NewestSeq: math.MaxUint64, MaxBytes: memory})
	check(t, err)
	return &opened{e.View(), f, e, segments.NewCopier(e), wal.NewImages(wal.Plan(f.Header, 1, 32<<20))}
}

// copy is the first half of a checkpoint's step, unless one is half done.
func (o *opened) copy(t rapid.TB) {
	if o.images.Len() > 0 {
		return
	}
	for i := range o.Len() {
		if o.copier.Dirty(i) {
			_, err := o.copier.Copy(i, o.images)
			check(t, err)
		}
	}
}

// write is the second half.
func (o *opened) write(t rapid.TB) {
	check(t, o.copier.Write(o.images, func(each func(segments.PageWriter) error) error {
		return each(func(offset int64, data []byte) error {
			_, err := o.file.WriteAt(data, offset)
			return err
		})
	}))
	o.images.Reset()
	check(t, o.copier.GiveBack(0, o.Len()))
	o.editor.RenewBuffer()
}

func (o *opened) writeBack(t rapid.TB) {
	o.write(t)
	o.copy(t)
	o.write(t)
}

func (o *opened) edit(t rapid.TB, op format.Op, fingerprint uint64) segments.Outcome {
	outcome, err := o.editor.Apply(format.NewRecord(op, fingerprint), 1)
	check(t, err)
	return outcome
}

func TestEditsEqualModel(t *testing.T) {
	empty := emptyFile(t).Snapshot()
	rapid.Check(t, func(t *rapid.T) {
		fsys, model := empty.Kill(), map[uint64]int{}
		memory := rapid.SampledFrom([]int64{inPlace, buffered})
		o := open(t, fsys, memory.Draw(t, "memory"))
		fingerprints := rapid.SampledFrom(rapid.SliceOfN(rapid.Uint64Range(0, o.Space().Universe-1), 1, 8).Draw(t, "fingerprints"))
		t.Repeat(map[string]func(*rapid.T){
			"change": func(t *rapid.T) {
				x, op := fingerprints.Draw(t, "fingerprint"), rapid.SampledFrom([]format.Op{format.OpAdd, format.OpDelete}).Draw(t, "op")
				for range rapid.SampledFrom([]int{1, 2, 40}).Draw(t, "times") {
					want := segments.Changed
					switch {
					case model[x] == grid.MaxCopies:
						want = segments.Ignored
					case op == format.OpAdd:
						model[x]++
					case model[x] == 0:
						want = segments.NotFound
					default:
						model[x]--
					}
					if got := o.edit(t, op, x); got != want {
						t.Fatalf("outcome %d, want %d", got, want)
					}
				}
			},
			"fill a list": func(t *rapid.T) { // until it is absorbed
				x := fingerprints.Draw(t, "fingerprint")
				for i := 0; i < 4200 && model[x] < grid.MaxCopies-1; i++ {
					o.edit(t, format.OpAdd, x)
					o.edit(t, format.OpDelete, x)
				}
			},
			"copy":  func(t *rapid.T) { o.copy(t) },
			"write": func(t *rapid.T) { o.write(t) },
			"write back": func(t *rapid.T) {
				if o.writeBack(t); o.editor.Memory().Bytes() != 0 {
					t.Fatalf("%d bytes stay private", o.editor.Memory().Bytes())
				}
			},
			"reopen": func(t *rapid.T) {
				o.writeBack(t)
				check(t, errors.Join(o.Close(), o.file.Close()))
				o = open(t, fsys, memory.Draw(t, "memory"))
			},
			"": func(t *rapid.T) {
				for x, want := range model {
					if got := o.Count(x); got != want || o.Contains(x) != (want > 0) {
						t.Fatalf("%d copies of %d, want %d; %v", got, x, want, o.Fault())
					}
				}
			},
		})
	})
}

func TestDamageAndCloseAnswerMaybe(t *testing.T) {
	fsys := emptyFile(t)
	data := fsys.Get("f")
	data[len(data)-1]++
	fsys.Put("f", data)
	o := open(t, fsys, buffered)
	last := o.Space().Universe - 1
	if o.Contains(0) || !o.Contains(last) || o.edit(t, format.OpAdd, last) != segments.Refused || !errors.Is(o.FaultAt(last), format.ErrCorrupt) {
		t.Errorf("the fault is %v", o.Fault())
	}
	check(t, o.Close())
	if maybe, gone := o.Contains(0), o.Verify(0, 1); !maybe || !gone {
		t.Errorf("a closed set says %t, %t", maybe, gone)
	}
}

func TestRotGetsNoFreshChecksum(t *testing.T) {
	for _, memory := range []int64{inPlace, buffered} {
		fsys := emptyFile(t)
		o := open(t, fsys, memory)
		o.edit(t, format.OpAdd, 0)
		_, err := o.file.WriteAt([]byte{1}, o.file.Header.SegmentOffset(1)-1)
		check(t, err)
		o.writeBack(t)
		check(t, errors.Join(o.Close(), o.file.Close()))
		if again := open(t, fsys, memory); !again.Contains(7) || !errors.Is(again.Fault(), format.ErrCorrupt) {
			t.Errorf("with %d bytes, the fault is %v", memory, again.Fault())
		}
	}
}

// On such a system, a mapping that is renewed still shows what the file held at first.
func TestMappingsThatShowNoWrites(t *testing.T) {
	for _, memory := range []int64{inPlace, buffered} {
		fsys := emptyFile(t)
		fsys.StaleMappings = true
		o := open(t, fsys, memory)
		span, added := o.Limit(0), []uint64(nil)
		for round := range uint64(3) { // each changes other pages of the same segment
			added = append(added, (round+1)*span/4)
			o.edit(t, format.OpAdd, added[round])
			o.writeBack(t)
			for _, x := range added {
				if copies := o.Count(x); copies != 1 || o.Fault() != nil {
					t.Fatalf("with %d bytes, after %d writes, there are %d copies of %d; %v", memory, round+1, copies, x, o.Fault())
				}
			}
		}
	}
}

// A sweep writes under the mapping, and would race with an edit in place that copies the same page of the system.
func TestSegmentsThatShareAPageAreNeverSwept(t *testing.T) {
	defer func(old int) { *segments.SystemPageBytes = old }(*segments.SystemPageBytes)
	for pageBytes, swept := range map[int]bool{4 << 10: true, 16 << 10: false, 64 << 10: false} {
		*segments.SystemPageBytes = pageBytes
		o := open(t, emptyFile(t), buffered)
		o.edit(t, format.OpAdd, 7)
		if (o.editor.Unswept() > 0) != swept || !o.Contains(7) {
			t.Errorf("with pages of %d bytes, a sweep would write %d", pageBytes, o.editor.Unswept())
		}
	}
}

// A busy writer's buffer is never empty, as changes come in during each sweep.
func TestBufferOfABusyWriterGrowsWithItsShare(t *testing.T) {
	fsys := simfs.New()
	check(t, bulk.Create(fsys, "f", layout.Config{Capacity: 1_000_000}, bulk.Options{}))
	o, added := open(t, fsys, 0), uint64(0)
	defer o.editor.Memory().LeaveBudget()
	share := func(bytes int64) { budget.Process.Join(bytes, 0, func(int64) {})() }
	fingerprint := func(i uint64) uint64 { return i * 1_000_003 % o.Space().Universe }
	add := func() {
		o.edit(t, format.OpAdd, fingerprint(added))
		added++
	}
	// fill returns how many adds it takes until the next sweep.
	fill := func() uint64 {
		before := added
		for !o.editor.Memory().Tight() {
			add()
		}
		return added - before
	}
	share(128 << 10)
	squeezed := fill()
	share(1 << 20)
	o.copy(t)
	for range 100 {
		add()
	}
	o.write(t)
	if grown := fill(); grown < 8*squeezed {
		t.Errorf("the buffer took %d adds, and now takes %d", squeezed, grown)
	}
	for i := range added {
		if copies := o.Count(fingerprint(i)); copies != 1 {
			t.Fatalf("fingerprint %d has %d copies", i, copies)
		}
	}
}

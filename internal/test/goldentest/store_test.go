package goldentest

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/recovery"
)

// A referenceState is a store filter's state, read by docs/format.md alone.
type referenceState struct {
	seed                     uint64
	mirror                   string
	covered, leaving, coming [][]uint64 // the hashes of each roster
}

func readState(file func(name string) []byte) (s referenceState) {
	data := file("graveyard.state")
	field := func(i uint64) uint64 { return le.Uint64(data[16+8*i:]) }
	require(string(data[:8]) == "GRAVESTA" && sums(0, 0, data[8:]) && le.Uint32(data[12:]) == 1, "the state's frame")
	require(uint64(len(data)) == 88+24*(field(5)+field(6)+field(7))+64*field(8), "the state's size")
	s.seed, s.mirror = field(0), fmt.Sprintf("graveyard-%016x.gf", field(1))
	at := uint64(9)
	for i, list := range []*[][]uint64{&s.covered, &s.leaving, &s.coming} {
		for range field(5 + uint64(i)) {
			a, b := field(at), field(at+1)
			*list = append(*list, readRoster(file(fmt.Sprintf("%016x%016x.roster", a, b)), [4]uint64{a, b, s.seed, field(at + 2)}))
			at += 3
		}
	}
	return s
}

func readRoster(data []byte, header [4]uint64) (hashes []uint64) {
	require(string(data[:8]) == "GRAVEROS" && sums(0, 0, data[8:48]) && le.Uint32(data[12:]) == 1, "a roster's frame")
	for i, want := range header {
		require(le.Uint64(data[16+8*i:]) == want, "a roster's header")
	}
	for block := range slices.Chunk(data[48:], 4100) {
		end := len(block) - 4
		require(sums(header[0]^header[1]^header[2], uint64(len(hashes)/512), slices.Concat(block[end:], block[:end])), "a block's checksum")
		for at := 0; at < end; at += 8 {
			hashes = append(hashes, le.Uint64(block[at:]))
		}
	}
	require(uint64(len(hashes)) == header[3], "a roster's count")
	return hashes
}

// testdata/README.md says what each folder holds.
func TestGoldenStoreFilters(t *testing.T) {
	type spans = [][2]int
	for _, c := range []struct {
		dir                            string
		covered, leaving, coming, held spans
		finding                        recovery.Kind
	}{
		{dir: "store/graveyard", covered: spans{{0, 1200}, {1000, 1600}}, held: spans{{0, 1600}}},
		{dir: "pending/graveyard", covered: append(slices.Repeat(spans{{0, 20_000}}, 18), [2]int{20_000, 21_500}), held: spans{{0, 21_500}}},
		{"midround", spans{{0, 400}, {300, 600}}, spans{{0, 400}}, spans{{600, 700}}, spans{{300, 700}}, recovery.Unfinished},
	} {
		source := filepath.Join(golden, "../store-v1", c.dir)
		file := func(name string) []byte { return read(t, filepath.Join("../store-v1", c.dir, name)) }
		state := readState(file)
		for i, list := range [][][]uint64{state.covered, state.leaving, state.coming} {
			var want [][]uint64
			for _, span := range []spans{c.covered, c.leaving, c.coming}[i] {
				var hashes []uint64
				for k := span[0]; k < span[1]; k++ {
					hashes = append(hashes, (xxhash.Sum64(key(k))^state.seed)*0x9E3779B97F4A7C15)
				}
				want = append(want, slices.Sorted(slices.Values(hashes)))
			}
			slices.SortFunc(list, slices.Compare)
			if slices.SortFunc(want, slices.Compare); !slices.EqualFunc(list, want, slices.Equal) {
				t.Errorf("%s: list %d has other rosters", c.dir, i)
			}
		}
		log, _ := os.ReadFile(filepath.Join(source, state.mirror+".wal"))
		mirror := readReference(file(state.mirror), log)
		for k := c.held[0][0]; k < c.held[0][1]; k++ {
			if mirror.count(key(k)) == 0 {
				t.Fatalf("%s denies key %d", c.dir, k)
			}
		}

		dir := testkit.TempDir(t)
		testkit.Check(t, os.CopyFS(dir, os.DirFS(source)))
		report, err := recovery.Check(dir, nil)
		if report.Findings = append(report.Findings, recovery.Finding{}); err != nil || !report.Sound() || report.Findings[0].Kind != c.finding {
			t.Errorf("%s: %+v, %v", c.dir, report, err)
		}
	}
}

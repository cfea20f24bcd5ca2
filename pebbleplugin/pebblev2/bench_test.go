package pebblev2_test

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2"
)

func buildBlock(p pebble.FilterPolicy, keys [][]byte) []byte {
	w := p.NewWriter(pebble.TableFilter)
	for _, key := range keys {
		w.AddKey(key)
	}
	return w.Finish(nil)
}

func BenchmarkBlock(b *testing.B) {
	for _, n := range []int{10_000, 100_000, 1_000_000} {
		keys := testkit.Keys(0, 2*n)
		for _, bits := range []int{10, 11, 16} {
			for _, p := range []pebble.FilterPolicy{bloom.FilterPolicy(bits), pebblev2.FilterPolicy(bits)} {
				block := buildBlock(p, keys[:n])
				run := func(work string, all func()) {
					b.Run(fmt.Sprintf("keys=%d/bits=%d/%s/%s", n, bits, work, p.Name()), func(b *testing.B) {
						for b.Loop() {
							all()
						}
						b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/op")
					})
				}
				lookUp := func(keys [][]byte) func() {
					return func() {
						for _, key := range keys {
							p.MayContain(pebble.TableFilter, block, key)
						}
					}
				}
				run("build", func() { buildBlock(p, keys[:n]) })
				run("hit", lookUp(keys[:n]))
				run("miss", lookUp(keys[n:]))
			}
		}
	}
}

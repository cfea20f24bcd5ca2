package grid

import (
	"math/rand/v2"
	"testing"
)

func TestOutlookFindsEachLongRun(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for r := MinWidth; r <= MaxWidth; r++ {
		for range 40 {
			grid, editor, tally := New(make([]byte, 8*LineBytes), r), NewEditor(Adaptive), Tally{}
			for bucket := 0; bucket < 8*LineBuckets; bucket += 16 + rng.IntN(16) {
				editor.Add(grid, &tally, bucket, 2)
			}
			bucket := rng.IntN(8 * LineBuckets)
			for copies := grid.Count(bucket, 2) + 1; copies < 2*ShortRun; copies++ {
				editor.Add(grid, &tally, bucket, 1)
				if s := grid.Outlook(); s.ShortRuns != (copies <= ShortRun) || s.SafeAdds > maxOffset || s.SafeAdds < maxOffset-int32(grid.Slots()) {
					t.Fatalf("with r = %d and a run of %d in bucket %d: %+v", r, copies, bucket, s)
				}
			}
		}
	}
}

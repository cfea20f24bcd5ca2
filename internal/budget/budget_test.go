package budget

import (
	"math"
	"testing"
	"testing/fstest"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestSharesFollowWhoIsOpen(t *testing.T) {
	var (
		p      Pool
		shares [3]int64
	)
	join := func(i int, most int64) func() { return p.Join(1000, most, func(bytes int64) { shares[i] = bytes }) }
	want := func(all [3]int64) {
		if t.Helper(); shares != all {
			t.Errorf("the shares are %v, want %v", shares, all)
		}
	}
	join(0, 900)
	want([3]int64{900, 0, 0})
	leave := join(1, 5000)
	want([3]int64{500, 500, 0})
	join(2, 100)
	want([3]int64{450, 450, 100})
	leave()
	want([3]int64{900, 450, 100})
}

func TestCgroupLimits(t *testing.T) {
	const (
		v2      = "30 20 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"
		v1      = "31 20 0:27 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n32 20 0:28 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
		v1Inner = "32 20 0:28 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n"
	)
	for _, c := range []struct {
		name, mounts, groups string
		files                map[string]string
		want                 uint64
	}{
		{"none", "", "", nil, math.MaxUint64},
		{"no limit", v2, "0::/a\n", map[string]string{"a/memory.max": "max\n"}, math.MaxUint64},
		{"container", v2, "0::/\n", map[string]string{"memory.max": "1000\n"}, 1000},
		{"parent", v2, "0::/a/b\n", map[string]string{"a/b/memory.max": "900\n", "a/memory.high": "800\n", "c/memory.max": "1\n"}, 800},
		{"version 1", v1, "2:cpu:/x\n1:memory:/a\n", map[string]string{"memory/a/memory.limit_in_bytes": "700\n", "memory/x/memory.limit_in_bytes": "1\n"}, 700},
		{"version 1 in a container", v1Inner, "1:memory:/docker/abc\n", map[string]string{"memory/memory.limit_in_bytes": "600\n"}, 600},
	} {
		root := fstest.MapFS{"proc/self/mountinfo": {Data: []byte(c.mounts)}, "proc/self/cgroup": {Data: []byte(c.groups)}}
		for name, text := range c.files {
			root["sys/fs/cgroup/"+name] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cgroupLimit(root); got != c.want {
			t.Errorf("%s: %d, want %d", c.name, got, c.want)
		}
	}
}

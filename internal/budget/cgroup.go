package budget

import (
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
)

// cgroupLimit returns the lowest limit on memory of the process's control group and of those
// above it, in either version of them. Root is the root of the file system.
func cgroupLimit(root fs.FS) uint64 {
	read := func(name string) string {
		text, _ := fs.ReadFile(root, strings.TrimPrefix(name, "/")) // what is not there sets no limit
		return string(text)
	}
	limit := uint64(math.MaxUint64)
	for _, m := range memoryMounts(read("/proc/self/mountinfo")) {
		// A container may have mounted only its own part of the tree.
		within, ok := strings.CutPrefix(groupOf(read("/proc/self/cgroup"), m.controller), strings.TrimSuffix(m.top, "/"))
		if !ok {
			within = ""
		}
		for dir := path.Clean("/" + within); ; dir = path.Dir(dir) {
			for _, name := range m.files {
				if bytes, err := strconv.ParseUint(strings.TrimSpace(read(path.Join(m.point, dir, name))), 10, 64); err == nil {
					limit = min(limit, bytes)
				}
			}
			if dir == "/" {
				break
			}
		}
	}
	return limit
}

type mount struct {
	top, point string // the group that is mounted, and where
	controller string // as /proc/self/cgroup names it
	files      []string
}

func memoryMounts(mountinfo string) (mounts []mount) {
	for line := range strings.Lines(mountinfo) {
		before, after, _ := strings.Cut(line, " - ")
		place, kind := strings.Fields(before), strings.Fields(after)
		switch {
		case len(place) < 5 || len(kind) < 3:
		case kind[0] == "cgroup2":
			mounts = append(mounts, mount{place[3], place[4], "", []string{"memory.max", "memory.high"}})
		case kind[0] == "cgroup" && slices.Contains(strings.Split(kind[2], ","), "memory"):
			mounts = append(mounts, mount{place[3], place[4], "memory", []string{"memory.limit_in_bytes"}})
		}
	}
	return mounts
}

func groupOf(cgroups, controller string) string {
	for line := range strings.Lines(cgroups) {
		if fields := strings.SplitN(strings.TrimSpace(line), ":", 3); len(fields) == 3 && slices.Contains(strings.Split(fields[1], ","), controller) {
			return fields[2]
		}
	}
	return ""
}

package folder

import (
	"testing"

	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func TestWhatAStampProves(t *testing.T) {
	was := vfs.Stamp{Known: true, Identity: 7, Size: 100, Modified: 5e9 + 1, Changed: 5e9 + 1, Links: 1, Mode: 0o644}
	for name, c := range map[string]struct {
		change                   func(*vfs.Stamp)
		coarse                   bool
		unchanged, afterAnyChown bool
	}{
		"nothing":                   {change: func(*vfs.Stamp) {}, unchanged: true, afterAnyChown: true},
		"a link":                    {change: func(s *vfs.Stamp) { s.Links++; s.Changed++ }, unchanged: true, afterAnyChown: true},
		"another owner":             {change: func(s *vfs.Stamp) { s.Owner++; s.Changed++ }, unchanged: true, afterAnyChown: true},
		"only the time of change":   {change: func(s *vfs.Stamp) { s.Changed++ }, afterAnyChown: true},
		"a link, with coarse times": {change: func(s *vfs.Stamp) { s.Links++; s.Changed++ }, coarse: true},
		"a write":                   {change: func(s *vfs.Stamp) { s.Modified++; s.Changed++ }},
		"a copy":                    {change: func(s *vfs.Stamp) { s.Identity++ }},
		"a cut":                     {change: func(s *vfs.Stamp) { s.Size-- }},
		"an unknown stamp":          {change: func(s *vfs.Stamp) { *s = vfs.Stamp{} }},
	} {
		was := was
		if c.coarse {
			was.Modified = 5e9
		}
		now := was
		c.change(&now)
		for chowned, want := range map[bool]bool{false: c.unchanged, true: c.afterAnyChown} {
			if d := (Folder{accessChanged: chowned}); d.unchanged(pack(was), now) != want {
				t.Errorf("after %s, with a chown seen %t: unchanged is %t", name, chowned, !want)
			}
		}
	}
	// The hash of the inode, both times and the size, as the first states have it.
	if !new(Folder).unchanged(hashOf(7, 5e9+1, 5e9+1, 100)|1, was) {
		t.Error("a whole stamp is not recognised")
	}
}

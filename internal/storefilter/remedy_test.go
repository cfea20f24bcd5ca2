package storefilter

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"testing"

	"github.com/graveyard-filter/graveyard/format"
	"github.com/graveyard-filter/graveyard/internal/storefilter/binding"
	"github.com/graveyard-filter/graveyard/internal/storefilter/folder"
)

func TestWhatEachTroubleDrops(t *testing.T) {
	whole := func(err error) trouble {
		return trouble{err: fmt.Errorf("it says: %w", err), hasFiles: true, hasMirror: true}
	}
	inMirror := func(err error) trouble { return whole(folder.MirrorError{Err: err}) }
	for name, c := range map[string]struct {
		trouble
		want folder.Part
	}{
		"an unknown error":                  {whole(errors.New("odd")), folder.Nothing},
		"a remote table":                    {whole(binding.Obstacle{Err: errors.New("remote")}), folder.Nothing},
		"a table that cannot be read":       {whole(binding.TableError{Err: format.ErrCorrupt}), folder.Nothing},
		"a full disk under a table":         {whole(binding.TableError{Err: syscall.ENOSPC}), folder.Nothing},
		"no room beside a whole filter":     {whole(folder.ErrNoRoom), folder.Nothing},
		"no room for the mirror's log":      {inMirror(folder.ErrNoRoom), folder.OpenMirror},
		"no descriptor for the mirror":      {inMirror(syscall.EMFILE), folder.OpenMirror},
		"no addresses for the mirror":       {inMirror(&fs.PathError{Op: "map", Err: syscall.ENOMEM}), folder.OpenMirror},
		"a new mirror that is not open":     {whole(errors.Join(folder.ErrUnopened, syscall.EIO)), folder.OpenMirror},
		"a mirror that cannot be read":      {inMirror(syscall.EIO), folder.Mirror},
		"a mirror that is missing":          {inMirror(fs.ErrNotExist), folder.Mirror},
		"rot in the mirror":                 {whole(damagedMirror{format.ErrCorrupt}), folder.Mirror},
		"an overgrown folder":               {whole(errOvergrown), folder.Mirror},
		"a panic":                           {whole(errPanic), folder.Mirror},
		"a denied key":                      {whole(errDenied), folder.Rosters},
		"another Split":                     {whole(binding.ErrSplitChanged), folder.Rosters},
		"no room for rosters and no mirror": {trouble{err: folder.ErrNoRoom, hasFiles: true}, folder.AllFiles},
		"no room in memory":                 {trouble{err: folder.ErrNoRoom, hasFiles: true, hasMirror: true, inMemory: true}, folder.AllFiles},
		"a quota":                           {inMirror(syscall.EDQUOT), folder.AllFiles},
		"a starved store":                   {whole(errStarved), folder.AllFiles},
		"a folder that is gone":             {whole(lostFolder{fs.ErrNotExist}), folder.Lock},
		"a later release":                   {whole(laterRelease{format.ErrVersion}), folder.Lock},
	} {
		if got := remedyFor(c.trouble).drop; got != c.want {
			t.Errorf("%s drops part %d, want %d", name, got, c.want)
		}
	}
}

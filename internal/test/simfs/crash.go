package simfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// A Snapshot is a file system at one moment. It never changes.
type Snapshot struct {
	windows bool
	files   map[*inode]inode // without data
	order   []*inode         // of files, so that a seed decides a power cut
	durable map[string]*inode
	pending []nameChange
}

// Snapshot records what is durable now, and what is pending.
func (s *FS) Snapshot() *Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	snap := &Snapshot{windows: s.Windows, files: map[*inode]inode{}, durable: s.durable, pending: slices.Clip(s.pending)}
	keep := func(n *inode) {
		if _, kept := snap.files[n]; !kept {
			snap.files[n] = inode{number: n.number, durable: n.durable, pending: slices.Clip(n.pending), synced: n.synced}
			snap.order = append(snap.order, n)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.durable)) {
		keep(s.durable[name])
	}
	for _, c := range s.pending {
		keep(c.file)
	}
	return snap
}

// restore makes a file system of the snapshot's durable directory and its pending
// changes, with each file passed through revive.
func (snap *Snapshot) restore(revive func(inode) *inode) *FS {
	s, revived := New(), map[*inode]*inode{}
	s.Windows = snap.windows
	for _, n := range snap.order {
		revived[n] = revive(snap.files[n])
	}
	for name, n := range snap.durable {
		s.durable[name] = revived[n]
	}
	for _, c := range snap.pending {
		s.pending = append(s.pending, nameChange{c.from, c.to, revived[c.file]})
	}
	s.names = maps.Clone(s.durable)
	return s
}

// Kill returns what the next process would find: everything, with the same parts
// of it still not durable.
func (snap *Snapshot) Kill() *FS {
	s := snap.restore(func(n inode) *inode {
		n.data = slices.Clone(n.durable)
		for _, w := range n.pending {
			n.data = w.apply(n.data)
		}
		return &n
	})
	for _, c := range s.pending {
		c.apply(s.names)
	}
	return s
}

// FailSync is Kill just after a sync has failed. The snapshot must be from just before that call.
func (snap *Snapshot) FailSync(c Call) *FS {
	s := snap.Kill()
	for _, n := range s.names {
		if n.number == c.inode {
			n.dropUnsynced()
		}
	}
	return s
}

// PowerCut returns one thing that a power cut could leave. Each unsynced change to
// the directory is kept or dropped, whatever became of the others. So is each
// unsynced write, or each of its sectors, and a sector may be torn. A write whose sync
// has failed stays unsynced for good.
func (snap *Snapshot) PowerCut(rng *rand.Rand) *FS {
	s := snap.restore(func(n inode) *inode {
		data := slices.Clone(n.durable)
		for i, w := range n.pending {
			switch fate := rng.IntN(3); {
			case fate == 0 || i < n.synced && !w.dropped:
				data = w.apply(data)
			case fate == 1 && w.data != nil:
				data = w.applyPartly(data, rng)
			}
		}
		return &inode{number: n.number, data: slices.Clone(data), durable: data}
	})
	for _, c := range s.pending {
		if rng.IntN(2) == 0 {
			c.apply(s.names)
		}
	}
	s.durable, s.pending = maps.Clone(s.names), nil
	return s
}

func (w write) applyPartly(file []byte, rng *rand.Rand) []byte {
	const sectorBytes = 512
	if rng.IntN(2) == 0 { // the new size may be durable without the data
		file = write{offset: max(w.offset+len(w.data), len(file))}.apply(file)
	}
	for len(w.data) > 0 {
		n := min(sectorBytes-w.offset%sectorBytes, len(w.data))
		switch cut := rng.IntN(min(n, 1<<rng.IntN(10)) + 1); rng.IntN(4) {
		case 0:
			file = write{offset: w.offset, data: w.data[:n]}.apply(file)
		case 1:
			file = write{offset: w.offset, data: w.data[:cut]}.apply(file)
		case 2:
			file = write{offset: w.offset + cut, data: w.data[cut:n]}.apply(file)
		}
		w.offset, w.data = w.offset+n, w.data[n:]
	}
	return file
}

// This program reads back tables that Pebble v2 has compressed with zstd.
package main

import (
	"bytes"
	"fmt"
	"log"
	"os"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	const n = 1000
	key := func(i int) []byte { return fmt.Appendf(nil, "key-%d", i) }
	value := func(i int) []byte { return bytes.Repeat(key(i), 20) }

	o := &pebble.Options{}
	o.Levels[0].Compression = func() *sstable.CompressionProfile { return sstable.ZstdCompression }
	pebblev2.Configure(o, 10)
	db, err := pebble.Open(os.Args[1], o)
	check(err)
	for i := range n {
		check(db.Set(key(i), value(i), pebble.NoSync))
	}
	check(db.Flush())
	for i := range n {
		got, closer, err := db.Get(key(i))
		if check(err); !bytes.Equal(got, value(i)) {
			log.Fatalf("key %d has the value %q", i, got)
		}
		check(closer.Close())
	}
	check(db.Close())
	fmt.Println("read", n, "values")
}

package pebblev2_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/graveyard-filter/graveyard/pebbleplugin/pebblev2"
)

func ExampleConfigure() {
	opts := &pebble.Options{FS: vfs.NewMem()}
	pebblev2.Configure(opts, 10)

	db, err := pebble.Open("demo", opts)
	if err != nil {
		log.Fatal(err)
	}
	err = errors.Join(db.Set([]byte("ash"), nil, nil), db.Set([]byte("yew"), nil, nil), db.Flush())
	_, _, absent := db.Get([]byte("elm"))
	fmt.Println(absent, "- block reads saved:", db.Metrics().Filter.Hits)
	if err := errors.Join(err, db.Close()); err != nil {
		log.Fatal(err)
	}
	// Output: pebble: not found - block reads saved: 1
}

// A store that goes back to Bloom can keep using the filters that it has, until
// compactions replace them.
func ExampleFilterPolicy_backToBloom() {
	old := pebblev2.FilterPolicy(10)
	opts := &pebble.Options{Filters: map[string]pebble.FilterPolicy{old.Name(): old}}
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(10)

	opts.EnsureDefaults()
	fmt.Println("writes", opts.Levels[6].FilterPolicy.Name(), "and reads", len(opts.Filters), "kinds")
	// Output: writes rocksdb.BuiltinBloomFilter and reads 2 kinds
}

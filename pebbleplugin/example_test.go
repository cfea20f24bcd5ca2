package pebbleplugin_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/graveyard-filter/graveyard/pebbleplugin"
)

func ExampleConfigure() {
	opts := &pebble.Options{FS: vfs.NewMem()}
	pebbleplugin.Configure(opts, 10)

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

func ExampleParseHook() {
	saved := &pebble.Options{Levels: []pebble.LevelOptions{{FilterPolicy: pebbleplugin.FilterPolicy(10)}}}

	var opts pebble.Options
	hooks := &pebble.ParseHooks{NewFilterPolicy: pebbleplugin.ParseHook(10)}
	if err := opts.Parse(saved.EnsureDefaults().String(), hooks); err != nil {
		log.Fatal(err)
	}
	fmt.Println(opts.Levels[0].FilterPolicy.Name())
	// Output: graveyard.QuotientFilter
}

package filtered_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/cockroachdb/pebble"

	"github.com/graveyard-filter/graveyard/pebbleplugin/filtered"
)

func Example() {
	dir, err := os.MkdirTemp("", "store")
	if err != nil {
		log.Fatal(err)
	}
	db, err := filtered.Open(dir, &pebble.Options{}) // it was pebble.Open
	if err != nil {
		log.Fatal(err)
	}

	batch := db.NewBatch()
	err = errors.Join(batch.Set([]byte("ash"), []byte("tree"), nil), batch.Commit(pebble.Sync), batch.Close())

	// Gets are right from the start. Waiting only makes sure that they are fast.
	err = errors.Join(err, db.WaitForFilter(context.Background()))
	_, _, absent := db.Get([]byte("elm"))
	found, hasErr := db.Has([]byte("ash"))
	fmt.Println(absent, found, "- Gets saved:", db.FilterStats().GetsSaved)

	if err := errors.Join(err, hasErr, db.Close(), os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
	// Output: pebble: not found true - Gets saved: 1
}

// This program writes a key by a method that its Pebble has, and that the filter does not know.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/graveyard-filter/graveyard/pebbleplugin/filtered"
)

func main() {
	db, err := filtered.Open(os.Args[1], nil)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	fmt.Println(db.WaitForFilter(context.Background()))
	if err := db.Put([]byte("key")); err != nil {
		log.Fatal(err)
	}
	found, err := db.Has([]byte("key"))
	fmt.Println("found:", found, err)
}

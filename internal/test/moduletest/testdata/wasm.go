// This program is built for WebAssembly, and is given a filter's bytes on its standard input.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/graveyard-filter/graveyard/mmapfilter"
)

func main() {
	data, err := io.ReadAll(os.Stdin)
	if err != nil {
		log.Fatal(err)
	}
	f, err := mmapfilter.OpenBytes(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(f.MayContain([]byte("hot")), f.MayContain([]byte("cold")), f.Verify(), f.Stats().Len, f.Close())

	_, openErr := mmapfilter.Open("f.gf", nil)
	_, createErr := mmapfilter.Create("f.gf", mmapfilter.Config{Capacity: 1}, nil)
	_, buildErr := mmapfilter.NewBuilder("f.gf", mmapfilter.Config{})
	for _, err := range []error{openErr, createErr, buildErr, mmapfilter.Backup("g.gf", "f.gf"), mmapfilter.Merge("g.gf", "f.gf")} {
		if !errors.Is(err, errors.ErrUnsupported) {
			log.Fatal(err)
		}
	}
}

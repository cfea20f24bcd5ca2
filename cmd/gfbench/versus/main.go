// Versus is the program that "gfbench versus" builds, with two versions of the library in it. They do the same
// work in turns, and it prints a line of CSV for each turn: the work, the version, and the time of an operation.
//
//	versus DIR TURNS
package main

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/graveyard-filter/graveyard/cmd/gfbench/versus/subject"
)

// turnOps makes a turn so short that the machine's speed is the same for both versions.
const turnOps = 16_000

func main() {
	turns, err := strconv.Atoi(os.Args[2])
	if err == nil {
		err = run(os.Args[1], turns)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "versus:", err)
		os.Exit(2)
	}
}

func run(dir string, turns int) (err error) {
	versions := []struct {
		name  string
		open  func(dir string, n int) ([]subject.Work, func() error, error)
		works []subject.Work
	}{{name: "before", open: openBefore}, {name: "now", open: subject.Open}}
	for _, i := range rand.Perm(len(versions)) {
		v := &versions[i]
		var closeAll func() error
		if err := os.MkdirAll(filepath.Join(dir, v.name), 0o777); err != nil {
			return err
		}
		if v.works, closeAll, err = v.open(filepath.Join(dir, v.name), turns*turnOps); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, closeAll()) }()
	}
	var rows [][]string
	for w := range versions[0].works {
		for turn := range turns {
			for _, i := range rand.Perm(len(versions)) {
				work, began := versions[i].works[w], time.Now()
				err = cmp.Or(err, work.Do(turn*turnOps, (turn+1)*turnOps))
				rows = append(rows, []string{work.Name, versions[i].name, fmt.Sprint(float64(time.Since(began)) / turnOps)})
			}
		}
	}
	return cmp.Or(err, csv.NewWriter(os.Stdout).WriteAll(rows))
}

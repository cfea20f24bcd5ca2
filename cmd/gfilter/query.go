package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/internal/cli/keylist"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

var errNoMatch = errors.New("no key was selected")

type query struct {
	keys          cli.Keys
	absent, count bool

	selected uint64
	answers  []bool
	out      []byte
}

func newQuery() *cobra.Command {
	var q query
	cmd := &cobra.Command{
		Use:   "query FILE [KEYS...]",
		Short: "Print the keys that may be in a filter",
		Long: `Print those keys of key lists, or of standard input, that may be in the filter. As
grep does, it exits with 1 if it selects none.

` + cli.KeysHelp,
		Example: `  echo alice | gfilter query users.gf
  gfilter query users.gf --absent visitors.txt > strangers.txt
  gfilter query users.gf --count visitors.txt`,
		Args: needs(true, "FILE"),
		RunE: q.run,
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVar(&q.absent, "absent", false, "select the keys that are certainly not in the filter")
	cmd.Flags().BoolVarP(&q.count, "count", "c", false, "print only how many keys were selected")
	q.keys.AddFlags(cmd)
	return cmd
}

func (q *query) run(cmd *cobra.Command, args []string) error {
	q.keys.Quiet = !q.count && cli.IsTerminal(os.Stdout) // keys would run through the bar
	f, err := openWithKeys(args, &q.keys, &mmapfilter.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	err = q.keys.Each(cmd.Context(), cmd, func(batch keylist.Batch) error { return q.answer(f, batch) })
	if err == nil && q.count {
		_, err = fmt.Println(q.selected)
	}
	if err = errors.Join(err, f.Close()); err == nil && q.selected == 0 {
		return errNoMatch
	}
	return err
}

// answer prints at once, so that a program can send a key and wait for it.
func (q *query) answer(f *mmapfilter.Filter, batch keylist.Batch) error {
	q.answers, q.out = slices.Grow(q.answers[:0], len(batch.Keys))[:len(batch.Keys)], q.out[:0]
	f.MayContainBatch(batch.Keys, q.answers)
	if err := requireOwnFile(f.Counters()); err != nil {
		return err
	}
	for i, maybe := range q.answers {
		if maybe == q.absent {
			continue
		}
		q.selected++
		if !q.count {
			q.out = append(append(q.out, batch.Lines[i]...), q.keys.Ending())
		}
	}
	if len(q.out) == 0 {
		return nil
	}
	_, err := os.Stdout.Write(q.out)
	return err
}

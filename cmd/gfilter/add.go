package main

import (
	"github.com/spf13/cobra"

	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/internal/cli/keylist"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

func newAdd() *cobra.Command {
	var (
		c      change
		unique bool
	)
	cmd := &cobra.Command{
		Use:   "add FILE [KEYS...]",
		Short: "Add keys to a filter",
		Long: `Add the keys of key lists, or of standard input, in order. They are durable when
the command ends. A key that is added twice takes two slots, and two deletes.

` + cli.KeysHelp,
		Example: `  gfilter add users.gf new-users.txt
  echo alice | gfilter add users.gf`,
		Args: needs(true, "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return c.run(cmd, args, "added", func(f *mmapfilter.Filter, batch keylist.Batch) error {
				if unique {
					return addAbsent(f, batch.Keys)
				}
				_, err := f.AddBatch(batch.Keys)
				return err
			})
		},
	}
	cmd.Flags().BoolVar(&unique, "unique", false, "add only keys that the filter denies; never delete from it afterwards")
	c.addFlags(cmd)
	return cmd
}

func addAbsent(f *mmapfilter.Filter, keys [][]byte) error {
	for _, key := range keys {
		if _, err := f.AddIfAbsent(key); err != nil {
			return err
		}
	}
	return nil
}

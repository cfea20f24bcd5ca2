package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

func newAdd() *cobra.Command {
	var keys cli.Keys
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
			return changeFilter(cmd, args, &keys, "added", func(f *mmapfilter.Filter, keys [][]byte) error {
				_, err := f.AddBatch(keys)
				if errors.Is(err, mmapfilter.ErrFull) {
					return fmt.Errorf("%s: %w; make room with 'gfilter resize'", args[0], err)
				}
				return err
			})
		},
	}
	keys.AddFlags(cmd)
	return cmd
}

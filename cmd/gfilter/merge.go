package main

import (
	"github.com/spf13/cobra"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func newMerge() *cobra.Command {
	var memory int64
	cmd := &cobra.Command{
		Use:   "merge OUT FILE...",
		Short: "Make one filter of several, without their keys",
		Long: `Make the filter OUT, which must not exist, from the keys of other filters.

They must have been made with the same --seed, --fp-rate and --max-capacity. Choose
that capacity for all their keys together, and OUT keeps the promised rate.`,
		Example: `  gfilter build mon.gf --max-capacity 10M mon.txt
  gfilter build tue.gf --max-capacity 10M tue.txt
  gfilter merge week.gf mon.gf tue.gf`,
		Args: needs(true, "OUT", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			bar := cli.NewBar(cli.Interruptible(cmd.Context()), "merging")
			err := bulk.Merge(vfs.Default, args[0], args[1:], bulk.Options{Memory: memory, Progress: bar.Update})
			bar.Close()
			if err != nil {
				return err
			}
			summarize(cmd, args[0])
			return nil
		},
	}
	cli.AddSortMemoryFlag(cmd, &memory)
	return cmd
}

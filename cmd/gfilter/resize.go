package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/graveyard-filter/graveyard/internal/bulk"
	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/internal/vfs"
	"github.com/graveyard-filter/graveyard/internal/writer"
)

func newResize() *cobra.Command {
	var (
		capacity uint64
		options  writer.Options
	)
	cmd := &cobra.Command{
		Use:   "resize FILE --capacity N",
		Short: "Grow or shrink a filter, without its keys",
		Long: `Rewrite a filter for another capacity. It needs room on disk for both files, and a
crash leaves the old one or the new one.

Filled beyond the larger of the capacities that it was made with, a filter passes
its promised false-positive rate in proportion. A warning says by how much.`,
		Example: `  gfilter resize users.gf --capacity 20M`,
		Args:    needs(false, "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := requireCapacity(capacity); err != nil {
				return err
			}
			bar := cli.NewBar(cli.Interruptible(cmd.Context()), "resizing")
			w, err := writer.Open(vfs.Default, args[0], options)
			if err != nil {
				return err
			}
			err = bulk.Resize(w, capacity, bar.Update, func(resized *writer.Writer) { w = resized })
			bar.Close()
			if err := cmp.Or(err, w.Close()); err != nil {
				return fmt.Errorf("cannot resize %s: %w", args[0], err)
			}
			summarize(cmd, args[0])
			return nil
		},
	}
	cmd.Flags().Var((*size)(&capacity), "capacity", "keys that the filter must hold")
	cli.AddMemoryFlag(cmd, &options.MaxDirtyBytes)
	return cmd
}

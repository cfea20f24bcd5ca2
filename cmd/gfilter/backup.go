package main

import (
	"github.com/spf13/cobra"

	"github.com/graveyard-filter/graveyard/internal/backup"
	"github.com/graveyard-filter/graveyard/internal/cli"
	"github.com/graveyard-filter/graveyard/internal/vfs"
)

func newBackup() *cobra.Command {
	var o backup.Options
	cmd := &cobra.Command{
		Use:   "backup FILE OUT",
		Short: "Copy a filter, even while it is being changed",
		Long: `Copy the filter FILE to OUT, while any writer goes on. OUT is one sound file that needs
no log, and has all that was synced before the command began.

An OUT that exists is replaced if it is a filter, and only once the copy is verified.`,
		Example: `  gfilter backup seen.gf /backups/seen.gf`,
		Args:    needs(false, "FILE", "OUT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			bar := cli.NewBar(cli.Interruptible(cmd.Context()), "copying")
			o.Progress = bar.Update
			err := backup.Make(vfs.Default, args[1], args[0], o)
			bar.Close()
			if err != nil {
				return err
			}
			summarize(cmd, args[1])
			return nil
		},
	}
	cli.AddMemoryFlag(cmd, &o.MaxDirtyBytes)
	return cmd
}

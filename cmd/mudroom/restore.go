package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/backup"
	"github.com/mudroom/mudroom/internal/store"
)

type restoreFlags struct {
	storeFlags
	replace, check bool
}

func newRestoreCommand() *cobra.Command {
	var f restoreFlags
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Make a store from a backup",
		Long: `Restore makes a store from the backup in FILE, or with - on standard input. A
backup of either kind of store goes into either kind. Stop every node first.

A store that holds anything is replaced only with --replace. If the backup is
damaged, or anything else fails, the store stays as it was.`,
		Example: `  mudroom restore --check mudroom.backup
  mudroom restore --state /var/lib/mudroom --replace mudroom.backup
  mudroom restore --database postgres://mudroom@db.campus.example/mudroom mudroom.backup`,
		Args: cobra.ExactArgs(1),
		RunE: f.run,
	}
	f.addStoreFlags(cmd)
	cmd.Flags().BoolVar(&f.replace, "replace", false, "discard what the store holds now")
	cmd.Flags().BoolVar(&f.check, "check", false, "only check that the backup is whole, and say what it holds")
	cmd.MarkFlagsMutuallyExclusive("replace", "check")
	return cmd
}

func (f *restoreFlags) run(cmd *cobra.Command, args []string) error {
	to, err := f.place(cmd)
	if err != nil {
		return err
	}
	if !f.check && f.state != "" && f.database == "" && to.Database != "" {
		return wrongCall("--state and $%s name two stores; unset the variable to restore into the folder, or leave out --state", databaseVariable)
	}
	in, name := cmd.InOrStdin(), "standard input"
	if args[0] != "-" {
		file, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		in, name = file, args[0]
	}
	ctx, stop := untilInterrupted(cmd.Context())
	defer stop()
	if f.check {
		summary, err := backup.Check(ctx, in, name)
		if err == nil {
			say(cmd.OutOrStdout(), "%s is whole: %s, as of %s.", name, backupContents(summary), summary.Created.Format(time.RFC3339))
		}
		return explainInterruption(ctx, err)
	}
	summary, err := backup.Restore(ctx, to, f.replace, in, name)
	if errors.Is(err, store.ErrNotEmpty) {
		return fmt.Errorf("%w; it was left as it is; add --replace to discard that, or name another place", err)
	} else if err != nil {
		return explainInterruption(ctx, err)
	}
	say(cmd.ErrOrStderr(), "Restored %s to %s, as of %s.", backupContents(summary), summary.Store, summary.Created.Format(time.RFC3339))
	say(cmd.ErrOrStderr(), "Later quarantines, approvals and revoked tokens are not in it: make them again.")
	if _, err := os.Stat(filepath.Join(to.Dir, wire.TokenFile)); to.Dir != "" && errors.Is(err, fs.ErrNotExist) {
		say(cmd.ErrOrStderr(), "The service will make a new %s and %s, unless you copy the old ones to %s.", wire.TokenFile, wire.RadiusTokenFile, to.Dir)
	}
	return nil
}

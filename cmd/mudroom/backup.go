package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/mudroom/mudroom/internal/backup"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/statedir"
	"github.com/mudroom/mudroom/internal/store"
)

// storeFlags name a store as serve's do.
type storeFlags struct{ state, database string }

func (f *storeFlags) addStoreFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.state, "state", "", "use the SQLite store in `DIR` (default /var/lib/mudroom for root, else the user's state folder)")
	cmd.Flags().StringVar(&f.database, "database", "", "use the PostgreSQL store at this postgres:// `URL` (default $"+databaseVariable+", else SQLite)")
	_ = cmd.MarkFlagDirname("state") // It fails only for a flag that does not exist.
}

func (f *storeFlags) place(cmd *cobra.Command) (config store.Config, err error) {
	// An unset shell variable must not silently choose another store.
	for _, name := range []string{"state", "database"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return config, wrongCall("--%s is empty", name)
		}
	}
	config = store.Config{Dir: f.state, Database: cmp.Or(f.database, strings.TrimSpace(os.Getenv(databaseVariable)))}
	if config.Dir == "" && config.Database == "" {
		config.Dir, err = statedir.Default()
	}
	return config, err
}

func newBackupCommand() *cobra.Command {
	var f storeFlags
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the store to a file, while the service runs",
		Long: `Backup copies the store, as it is at one moment, to FILE, or with - to standard
output. Give it the --state or --database that the service has. The service may
keep running.

FILE appears only when it is whole, and only its owner may read it. It may replace
an earlier backup, and no other file. It does not hold the site file or the tokens
in the state folder.`,
		Example: `  mudroom backup mudroom.backup
  mudroom backup --state /var/lib/mudroom mudroom.backup
  mudroom backup --database postgres://mudroom@db.campus.example/mudroom mudroom.backup`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runBackup(cmd, &f, args[0]) },
	}
	f.addStoreFlags(cmd)
	return cmd
}

func runBackup(cmd *cobra.Command, f *storeFlags, path string) error {
	from, err := f.place(cmd)
	if err != nil {
		return err
	}
	ctx, stop := untilInterrupted(cmd.Context())
	defer stop()
	var summary backup.Summary
	switch file, isFile := cmd.OutOrStdout().(*os.File); {
	case path == "":
		return wrongCall("FILE is empty")
	case path != "-":
		summary, err = backup.Save(ctx, from, version(), path)
	case isFile && term.IsTerminal(int(file.Fd())):
		return wrongCall("a backup is not text; name a file, or send standard output to a program")
	default:
		path = "standard output"
		summary, err = backup.Write(ctx, from, version(), cmd.OutOrStdout())
	}
	if err != nil {
		return explainInterruption(ctx, err)
	}
	say(cmd.ErrOrStderr(), "Copied %s from %s to %s.", backupContents(summary), summary.Store, path)
	return nil
}

// untilInterrupted lets a command clean up after one signal. A second ends it at once.
func untilInterrupted(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

func explainInterruption(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return fmt.Errorf("interrupted: %w", err)
	}
	return err
}

func backupContents(s backup.Summary) string {
	return fmt.Sprintf("%s, %s and %s", report.Count(s.Rows["devices"], "thing"), report.Count(s.Rows["models"], "model"), report.Count(s.Rows["events"], "event"))
}

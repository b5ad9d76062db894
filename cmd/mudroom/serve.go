package main

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/heap"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/statedir"
)

const (
	// A variable keeps the database's password out of the list of processes.
	databaseVariable, nodeVariable = "MUDROOM_DATABASE", "MUDROOM_NODE"
)

type serveFlags struct {
	siteFlags
	api                 api.Config
	database, node      string
	logLevel, logFormat string
}

func newServeCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the manager: see things arrive, and keep them confined",
		Long: `Serve sees things arrive, fetches their files, enforces them, and keeps that true
as files, addresses and names change. It enforces only if the site file has the
key enforcers or radius. The API's token is in admin.token in the state folder.

Several services that are given one PostgreSQL database work as nodes of one
manager; mudroom nodes lists them.

With --demo it manages a simulated campus in a temporary store, and prints a link
that signs in to the console.

SIGHUP reads the site's files again; if one is bad, the old ones stay. SIGTERM
and Ctrl-C stop the service, and leave the rules in force.`,
		Example: `  mudroom serve
  mudroom serve --demo
  mudroom serve --site site.yaml --state /var/lib/mudroom
  mudroom serve --site site.yaml --listen :8520 --tls-cert api.pem --tls-key api.key`,
		Args: onlyFlags,
		RunE: f.run,
	}
	f.addSiteFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.api.StateDir, "state", "", "keep the store and the token in `DIR` (default /var/lib/mudroom for root, else the user's state folder)")
	flags.StringVar(&f.api.Listen, "listen", wire.DefaultAddress, "serve the API at this `ADDRESS` and port")
	flags.StringVar(&f.api.TLSCert, "tls-cert", "", "serve HTTPS with the certificates in this PEM `FILE`")
	flags.StringVar(&f.api.TLSKey, "tls-key", "", "read the certificate's key from this PEM `FILE`")
	flags.BoolVar(&f.api.BehindProxy, "behind-proxy", false, "allow plain HTTP off loopback, since a proxy ends TLS")
	flags.StringVar(&f.database, "database", "", "keep the store in PostgreSQL at this postgres:// `URL` (default $"+databaseVariable+", else SQLite)")
	flags.StringVar(&f.node, "node", "", "go by this `NAME` among the nodes of a database (default $"+nodeVariable+", else the host's name)")
	flags.BoolVar(&f.api.Demo, "demo", false, "manage a simulated campus in a temporary store, to try the console")
	flags.StringVar(&f.logLevel, "log-level", "info", "log from this `LEVEL` up: debug, info, warn or error")
	flags.StringVar(&f.logFormat, "log-format", "text", "log in this `FORMAT`: text or json")
	complete(cmd, "log-level", "debug", "info", "warn", "error")
	complete(cmd, "log-format", "text", "json")
	_ = cmd.MarkFlagDirname("state") // It fails only for a flag that does not exist.
	cmd.Flag("at").Usage = "start the clock at this `TIME` (RFC 3339)"
	return cmd
}

func (f *serveFlags) logger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(f.logLevel)) != nil {
		return nil, wrongCall("--log-level takes debug, info, warn or error, not %q", f.logLevel)
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(f.logFormat) {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, wrongCall("--log-format takes text or json, not %q", f.logFormat)
}

func (f *serveFlags) loadSite() (*site.Site, error) {
	s, err := f.load()
	if err != nil {
		return nil, err
	}
	return s, api.CheckSite(s)
}

// clock runs on from --at, so that leases and names still age.
func (f *serveFlags) clock() func() time.Time {
	if f.at.IsZero() {
		return time.Now
	}
	started := time.Now()
	return func() time.Time { return f.at.Add(time.Since(started)) }
}

func (f *serveFlags) run(cmd *cobra.Command, _ []string) (err error) {
	// An unset shell variable must not silently choose another store.
	for _, name := range []string{"state", "database", "listen", "node"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return wrongCall("--%s is empty", name)
		}
	}
	if err := f.checkDemo(cmd); err != nil {
		return err
	}
	if f.api.Log, err = f.logger(cmd.ErrOrStderr()); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A second signal then ends the process at once.
	context.AfterFunc(ctx, stop)

	defer heap.TendForService()()
	f.api.Version = version()
	if f.api.Demo {
		return f.runDemo(ctx, cmd.OutOrStdout())
	}
	if f.api.StateDir == "" {
		if f.api.StateDir, err = statedir.Default(); err != nil {
			return err
		}
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	config := service.Config{
		LoadSite: f.loadSite, StateDir: f.api.StateDir, Offline: f.offline, Now: f.clock(),
		Database: cmp.Or(f.database, strings.TrimSpace(os.Getenv(databaseVariable))),
		Node:     cmp.Or(f.node, strings.TrimSpace(os.Getenv(nodeVariable))),
	}
	return api.Run(ctx, f.api, config, func(running *service.Service, _ string) error {
		go reloadOn(ctx, hangups, running)
		return nil
	})
}

func reloadOn(ctx context.Context, hangups <-chan os.Signal, running *service.Service) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			_ = running.Reload(ctx, "sighup") // It logs its own failure.
		}
	}
}

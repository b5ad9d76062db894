package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/login"
	"github.com/mudroom/mudroom/internal/service"
)

const demoViolationInterval = 20 * time.Second

// checkDemo refuses what would mix the simulation with a real site, and quietens the log.
func (f *serveFlags) checkDemo(cmd *cobra.Command) (err error) {
	if !f.api.Demo {
		return nil
	}
	allowed := []string{"demo", "listen", "tls-cert", "tls-key", "behind-proxy", "log-level", "log-format"}
	cmd.Flags().Visit(func(given *pflag.Flag) {
		if err == nil && !slices.Contains(allowed, given.Name) {
			err = wrongCall("--demo brings its own site and store, so --%s does not go with it", given.Name)
		}
	})
	if !cmd.Flags().Changed("log-level") {
		f.logLevel = "error"
	}
	return err
}

func (f *serveFlags) runDemo(ctx context.Context, out io.Writer) (err error) {
	// Closing the terminal must not leave the store behind.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	dir, err := os.MkdirTemp("", "mudroom-demo-")
	if err != nil {
		return fmt.Errorf("the demo needs a temporary folder: %w", err)
	}
	defer func() {
		if ctx.Err() != nil && errors.Is(err, context.Canceled) {
			err = nil
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}()
	simulated, err := campus.Start(ctx, campus.Config{Dir: dir})
	if err != nil {
		return err
	}
	defer simulated.Close()
	config := simulated.Service()
	f.api.StateDir = config.StateDir
	return api.Run(ctx, f.api, config, func(running *service.Service, url string) error {
		if err := simulated.Settle(ctx, running); err != nil {
			return err
		}
		go func() {
			if err := simulated.Run(ctx, running, demoViolationInterval); err != nil {
				f.api.Log.Error("the simulated switches report no violations", "error", err)
			}
		}()
		return f.greet(ctx, out, simulated, running, url)
	})
}

func (f *serveFlags) greet(ctx context.Context, out io.Writer, simulated *campus.Campus, running *service.Service, url string) error {
	var text strings.Builder
	fmt.Fprintf(&text, "Mudroom is managing a simulated campus: %d things in %d buildings, on %d switches.\n",
		len(simulated.Things), len(simulated.Buildings), len(simulated.Switches))
	fmt.Fprintf(&text, "Some of it is broken on purpose, such as the switch %s. Each link signs in once, within an hour.\n", simulated.Down)
	for _, member := range simulated.Staff {
		path, err := login.NewLink(ctx, running.Store(), member.User, time.Now())
		if err != nil {
			return err
		}
		fmt.Fprintf(&text, "\nAs %s:\n  %s%s\n", member.Role, url, path)
	}
	fmt.Fprintf(&text, "\nTo sign in again, or for --token-file, the token is in:\n  %s\n", filepath.Join(f.api.StateDir, wire.TokenFile))
	text.WriteString("\nCtrl-C ends the demo, and removes all that it stored.\n")
	_, err := io.WriteString(out, text.String())
	return err
}

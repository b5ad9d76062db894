// Command mudroom is a MUD manager (RFC 8520): it turns the URLs that things
// announce into the ACLs that switches enforce.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/inert"
)

// The exit statuses other than 0.
const (
	statusFailed    = 1
	statusWrongCall = 2
	statusPartial   = 3
)

// exitStatus ends a command that has already said what went wrong.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// usageError is a wrong call that only the command itself can notice.
type usageError struct{ error }

func wrongCall(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	os.Exit(run(context.Background(), os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// Cobra checks commands, flags and arguments before it runs this hook.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	// Cobra indents the commands that it suggests with tabs, which say would escape.
	say(stderr, "mudroom: %s", strings.ReplaceAll(strings.TrimSuffix(err.Error(), "\n"), "\n\t", "\n  "))
	if _, wrong := errors.AsType[usageError](err); wrong || !started {
		say(stderr, "Run '%s --help' for usage.", cmd.CommandPath())
		return statusWrongCall
	}
	return statusFailed
}

// say prints one message for a person. Control characters other than line
// breaks are escaped, since messages hold text from files and packets.
func say(w io.Writer, format string, args ...any) {
	// A failed write of a message has nowhere to be reported.
	_, _ = io.WriteString(w, inert.Terminal(fmt.Sprintf(format, args...))+"\n")
}

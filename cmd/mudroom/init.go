package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/site"
)

func newInitCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "init [FILE]",
		Short: "Write a commented site file",
		Long: `Init writes a site file with a commented example of every key, as site.yaml unless
FILE names another, or to standard output for "-". It never replaces a file.

As written, the file sets monitor mode and nothing else.`,
		Example: `  mudroom init
  mudroom init /etc/mudroom/site.yaml`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("site") {
				args = append(args, path)
			}
			if len(args) > 1 || len(args) == 1 && args[0] == "" {
				return wrongCall("name one file")
			}
			return writeStarter(cmd, cmp.Or(append(args, "site.yaml")...))
		},
	}
	cmd.Flags().StringVar(&path, "site", "", "write this `FILE`, as the argument does")
	return cmd
}

func writeStarter(cmd *cobra.Command, path string) error {
	if path == "-" {
		_, err := io.WriteString(cmd.OutOrStdout(), site.Starter)
		return err
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder; name a file in it, such as site.yaml", path)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	switch {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%s already exists, and was left as it is; name another file, or print the examples with: mudroom init -", path)
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the folder of %s does not exist; make it first", path)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("this user may not write %s; name another file, or run this as the folder's owner", path)
	case err != nil:
		return err
	}
	_, err = file.WriteString(site.Starter)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	say(cmd.ErrOrStderr(), "Wrote %s. Fill it in, and then run: mudroom doctor --site %[1]s", path)
	return nil
}

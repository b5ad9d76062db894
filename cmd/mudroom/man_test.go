package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mudroom/mudroom/internal/testenv"
)

func TestManPageShowsAllHelpAsWritten(t *testing.T) {
	root := newRootCommand()
	root.AddCommand(&cobra.Command{
		Use: `odd "NAME"`, Short: ".SH is no heading", Run: func(*cobra.Command, []string) {},
		Long:    "'br and\n.br are text, as are \\fB, `a^b~c` and §5.",
		Example: "  printf '%s\\n' --x",
	})
	groff := exec.CommandContext(t.Context(), testenv.Program(t, "groff"), "-man", "-ww", "-Tutf8", "-P-cbou", "-rLL=400n")
	var warnings strings.Builder
	groff.Stdin, groff.Stderr = strings.NewReader(manPage(root)), &warnings
	shown, err := groff.Output()
	if err != nil || warnings.Len() > 0 {
		t.Fatalf("groff: %v\n%s", err, &warnings)
	}

	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	page := words(string(shown))
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		wanted := []string{cmd.CommandPath(), cmd.Short, cmd.Long, cmd.Example}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if value, usage := pflag.UnquoteUsage(flag); !flag.Hidden {
				wanted = append(wanted, "--"+flag.Name+" "+value+" "+usage)
			}
		})
		for _, text := range wanted {
			if !strings.Contains(page, words(text)) {
				t.Errorf("%s: the page lacks %q", cmd.CommandPath(), text)
			}
		}
		for _, below := range cmd.Commands() {
			if below.IsAvailableCommand() {
				check(below)
			}
		}
	}
	check(root)
}

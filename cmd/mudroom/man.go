package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const manFiles = `.SH FILES
.TP
.I /etc/mudroom/site.yaml
The site file of the packaged service. Commands read it only when \-\-site names it.
.TP
.I /etc/default/mudroom
The packaged service's environment and further flags.
.TP
.I /var/lib/mudroom
Its store, its cache and the administrator's token.
.SH SEE ALSO
The manual, in
.IR /usr/share/doc/mudroom ;
RFC 8520.
`

func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "man",
		Short:   "Print the man page, which holds every command's help",
		Example: "  mudroom man > /usr/local/share/man/man1/mudroom.1",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := io.WriteString(cmd.OutOrStdout(), manPage(cmd.Root()))
			return err
		},
	}
}

func manPage(root *cobra.Command) string {
	var page strings.Builder
	// Ragged and unhyphenated, so that flags and URLs stay whole.
	fmt.Fprintf(&page, ".TH MUDROOM 1 \"\" \"Mudroom %s\"\n.ad l\n.nh\n", roff(root.Version))
	fmt.Fprintf(&page, ".SH NAME\nmudroom \\- %s\n", roff(root.Short))
	page.WriteString(".SH SYNOPSIS\n.B mudroom\n.I COMMAND\n[flags]\n.SH DESCRIPTION\n")
	describeInRoff(&page, root)
	page.WriteString(".SH COMMANDS\n")
	listInRoff(&page, root)
	return page.String() + manFiles
}

func listInRoff(page *strings.Builder, parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.IsAvailableCommand() {
			fmt.Fprintf(page, ".SS %s\n%s.\n", roff(cmd.UseLine()), roff(cmd.Short))
			describeInRoff(page, cmd)
			listInRoff(page, cmd)
		}
	}
}

func describeInRoff(page *strings.Builder, cmd *cobra.Command) {
	for paragraph := range strings.SplitSeq(cmd.Long+"\n\n"+cmd.Example, "\n\n") {
		switch paragraph = strings.Trim(paragraph, "\n"); {
		case paragraph == "":
		case strings.Contains(paragraph, "  ") || strings.Contains(paragraph, "\t"): // An example or a table.
			fmt.Fprintf(page, ".PP\n.nf\n%s\n.fi\n", roff(paragraph))
		default:
			fmt.Fprintf(page, ".PP\n%s\n", roff(paragraph))
		}
	}
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if flag.Hidden || flag.Name == "help" {
			return
		}
		name := "--" + flag.Name
		if flag.Shorthand != "" {
			name = "-" + flag.Shorthand + ", " + name
		}
		value, usage := pflag.UnquoteUsage(flag)
		switch flag.DefValue {
		case "", "false", "0", "0s", "[]":
		default:
			usage += " (default " + flag.DefValue + ")"
		}
		fmt.Fprintf(page, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff(name), roff(value), roff(usage))
	})
}

var roffNames = map[rune]string{'-': `\-`, '\\': `\(rs`, '\'': `\(aq`, '"': `\(dq`, '`': `\(ga`, '^': `\(ha`, '~': `\(ti`}

// roff escapes text so that it prints as it is, and can be pasted into a shell.
func roff(text string) string {
	var escaped strings.Builder
	for i, r := range text {
		switch {
		case r == '.' && (i == 0 || text[i-1] == '\n'):
			escaped.WriteString(`\&.`)
		case roffNames[r] != "":
			escaped.WriteString(roffNames[r])
		case r > '~':
			fmt.Fprintf(&escaped, `\[u%04X]`, r)
		default:
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}

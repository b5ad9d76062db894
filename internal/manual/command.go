package manual

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// Command is what a reader types before pressing Enter.
type Command struct {
	// Text lacks a final "&".
	Text string
	// Output is what the page shows below it, if it is in a console block.
	Output string
	// Calls are the programs that it starts, each with its arguments. They lack
	// sudo and exec, and "go run ./cmd/mudroom" is "mudroom".
	Calls [][]string
}

func commandsOf(language, body string) ([]Command, error) {
	switch language {
	case "sh":
		return parseShell(body)
	case "console":
		return parseConsole(body)
	}
	return nil, nil
}

func parseConsole(body string) (commands []Command, err error) {
	parts := strings.Split("\n"+body, "\n$ ")
	if parts[0] != "" {
		return nil, errors.New(`a console block starts with "$ "`)
	}
	for _, part := range parts[1:] {
		typed, output, _ := strings.Cut(part, "\n")
		for output != "" && (strings.HasSuffix(typed, `\`) || strings.HasSuffix(typed, "|")) {
			var more string
			more, output, _ = strings.Cut(output, "\n")
			typed += "\n" + more
		}
		parsed, err := parseShell(typed)
		if err != nil || len(parsed) != 1 {
			return nil, errors.Join(errors.New(`one command follows each "$ "`), err)
		}
		parsed[0].Output = output
		commands = append(commands, parsed[0])
	}
	return commands, nil
}

func parseShell(script string) (commands []Command, err error) {
	file, err := syntax.NewParser().Parse(strings.NewReader(script), "")
	if err != nil {
		return nil, err
	}
	for _, statement := range file.Stmts {
		statement.Background = false
		c := Command{Text: spell(statement)}
		for node := range syntax.Preorder(statement) {
			if call, ok := node.(*syntax.CallExpr); ok && len(call.Args) > 0 {
				c.Calls = append(c.Calls, argumentsOf(call))
			}
		}
		commands = append(commands, c)
	}
	return commands, nil
}

func argumentsOf(call *syntax.CallExpr) (args []string) {
	for _, word := range call.Args {
		args = append(args, strings.Trim(spell(word), `"'`))
	}
	if len(args) > 1 && (args[0] == "sudo" || args[0] == "exec") {
		args = args[1:]
		if len(args) > 2 && args[0] == "-u" {
			args = args[2:]
		}
	}
	if len(args) >= 3 && slices.Equal(args[:3], []string{"go", "run", "./cmd/mudroom"}) {
		return append([]string{"mudroom"}, args[3:]...)
	}
	return args
}

func spell(node syntax.Node) string {
	var text strings.Builder
	_ = syntax.NewPrinter().Print(&text, node) // A Builder takes every write.
	return text.String()
}

// Fits reports whether printed is the command's Output. There, a line "..."
// stands for any lines, "…" for any text within a line, and several spaces
// after a word for any number of them, since columns are as wide as their cells.
func (c Command) Fits(printed string) bool {
	var pattern strings.Builder
	for line := range strings.Lines(c.Output) {
		line = strings.TrimRight(line, " \n")
		if strings.TrimSpace(line) == "..." {
			pattern.WriteString(`(?:.*\n)*`)
			continue
		}
		line = columnGap.ReplaceAllString(regexp.QuoteMeta(line), "$1 +")
		pattern.WriteString(strings.ReplaceAll(line, "…", ".*") + ` *\n`)
	}
	if printed != "" && !strings.HasSuffix(printed, "\n") {
		printed += "\n"
	}
	return regexp.MustCompile(`\A` + pattern.String() + `\n*\z`).MatchString(printed)
}

var columnGap = regexp.MustCompile(`(\S)  +`)

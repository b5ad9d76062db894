package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mudroom/mudroom/internal/manual"
	"github.com/mudroom/mudroom/internal/testenv"
)

func manualPages(t *testing.T) map[string]manual.Page {
	t.Helper()
	pages, err := manual.Read(testenv.Root(t))
	if err != nil {
		t.Fatal(err)
	}
	byPath := map[string]manual.Page{}
	for _, p := range pages {
		byPath[p.Path] = p
	}
	return byPath
}

// parseCall finds a call's command and flags, and runs nothing. A call that is
// whole must also have its arguments, and values of the flags' types.
func parseCall(args []string, whole bool) error {
	root := newRootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	cmd, rest, err := root.Find(args)
	if err != nil {
		return err
	}
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	if !whole {
		for _, word := range rest {
			if name, isFlag := strings.CutPrefix(word, "--"); isFlag && cmd.Flag(strings.Split(name, "=")[0]) == nil {
				return fmt.Errorf("%s has no flag %s", cmd.CommandPath(), word)
			}
		}
		return nil
	}
	if err := cmd.ParseFlags(rest); err != nil || cmd.Flag("help").Changed {
		return err
	}
	return errors.Join(cmd.ValidateArgs(cmd.Flags().Args()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
}

func TestManualCommandsParse(t *testing.T) {
	for _, p := range manualPages(t) {
		for _, b := range p.Blocks {
			for _, c := range b.Commands {
				for _, call := range c.Calls {
					if call[0] != "mudroom" {
						continue
					}
					if err := parseCall(call[1:], true); err != nil {
						t.Errorf("%s:%d: %s: %v", p.Path, b.Line, c.Text, err)
					}
				}
			}
		}
		for _, span := range p.Spans {
			if args, isCall := strings.CutPrefix(span, "mudroom "); isCall {
				if err := parseCall(strings.Fields(args), false); err != nil {
					t.Errorf("%s: `%s`: %v", p.Path, span, err)
				}
			}
		}
	}
	for _, wrong := range []string{"compil", "compile --formt ios", "diff one.json", "serve site.yaml", "events --limit many"} {
		if parseCall(strings.Fields(wrong), true) == nil {
			t.Errorf("%q parses", wrong)
		}
	}
	if parseCall([]string{"serve", "--dem"}, false) == nil {
		t.Error("a flag that does not exist may stand in a sentence")
	}
}

func TestManualHasEveryCommandAndFlag(t *testing.T) {
	pages := manualPages(t)
	section := func(page, heading string) string {
		_, text, _ := strings.Cut(pages["docs/"+page].Source, "\n## "+heading+"\n")
		text, _, _ = strings.Cut(text, "\n## ")
		return text
	}
	// The flags that many commands share are described once.
	forSite, forClient := &cobra.Command{}, &cobra.Command{}
	new(siteFlags).addSiteFlags(forSite)
	new(serverFlags).add(forClient)
	shared := map[*cobra.Command]string{forSite: pages["docs/site-file.md"].Source, forClient: section("api.md", "Commands")}

	var visit func(cmd *cobra.Command, page manual.Page)
	visit = func(cmd *cobra.Command, page manual.Page) {
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			text := page.Source
			for group, described := range shared {
				if group.Flag(flag.Name) != nil {
					text += described
				}
			}
			if !flag.Hidden && !regexp.MustCompile(`--`+flag.Name+`[^a-z-]`).MatchString(text) {
				t.Errorf("%s does not mention --%s of %s", page.Path, flag.Name, cmd.CommandPath())
			}
		})
		for _, sub := range cmd.Commands() {
			if !strings.Contains(page.Source, cmd.Name()+" "+sub.Name()) {
				t.Errorf("%s does not mention %s", page.Path, sub.CommandPath())
			}
			visit(sub, page)
		}
	}
	for _, cmd := range slices.DeleteFunc(newRootCommand().Commands(), func(c *cobra.Command) bool { return c.Hidden }) {
		link := regexp.MustCompile("\\[`" + cmd.Name() + "`\\]\\(([^)#]+)").FindStringSubmatch(section("reference.md", "Commands"))
		if link == nil {
			t.Errorf("docs/reference.md has no link for %s", cmd.CommandPath())
			continue
		}
		visit(cmd, pages["docs/"+link[1]])
	}
}

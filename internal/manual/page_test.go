package manual

import (
	"encoding/json"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/testenv"
)

func readPages(t *testing.T) []Page {
	t.Helper()
	pages, err := Read(testenv.Root(t))
	if err != nil {
		t.Fatal(err)
	}
	return pages
}

func TestLinksResolveAndReachEveryPage(t *testing.T) {
	pages := map[string]Page{}
	for _, p := range readPages(t) {
		pages[p.Path] = p
	}
	reached := []string{"README.md"}
	for i := 0; i < len(reached); i++ {
		from := reached[i]
		for _, link := range pages[from].Links {
			if strings.HasPrefix(link, "https://") {
				continue
			}
			name, anchor, _ := strings.Cut(link, "#")
			target := from
			if name != "" {
				target = path.Join(path.Dir(from), name)
			}
			if _, err := os.Stat(filepath.Join(testenv.Root(t), target)); err != nil {
				t.Errorf("%s: the link %s leads nowhere", from, link)
				continue
			}
			page, isPage := pages[target]
			if !isPage {
				page, isPage = pages[path.Join(target, "README.md")]
			}
			if anchor != "" && !slices.Contains(page.Anchors, anchor) {
				t.Errorf("%s: the link %s names no heading", from, link)
			}
			if isPage && !slices.Contains(reached, page.Path) {
				reached = append(reached, page.Path)
			}
		}
	}
	for name := range pages {
		if !slices.Contains(reached, name) {
			t.Errorf("no links lead from the README to %s", name)
		}
	}
}

func TestBlocksAreWhatTheySay(t *testing.T) {
	for _, p := range readPages(t) {
		for _, b := range p.Blocks {
			for name, value := range b.Marks {
				if !slices.Contains([]string{NotRun, Exit, Soon, File, Append, Scene}, name) || value == "" && name != Soon {
					t.Errorf("%s:%d: the mark %q is unknown, or lacks its value", p.Path, b.Line, name)
				}
			}
			switch b.Language {
			case "sh", "console", "text", "cli", "csv", "http", "python":
			case "json":
				if !json.Valid([]byte(b.Text)) {
					t.Errorf("%s:%d: this is not JSON", p.Path, b.Line)
				}
			case "yaml":
				file := filepath.Join(t.TempDir(), "site.yaml")
				if err := os.WriteFile(file, []byte(b.Text), 0o600); err != nil {
					t.Fatal(err)
				}
				if _, err := site.Load(file); err != nil {
					t.Errorf("%s:%d: %v", p.Path, b.Line, err)
				}
			default:
				t.Errorf("%s:%d: put this block in a fence with a language of docs/developing.md", p.Path, b.Line)
			}
		}
	}
}

func TestParse(t *testing.T) {
	p, err := parse("a.md", []byte(strings.ReplaceAll(`# The ~x~ page: 802.1X

| [b](b.md#c) |
|---|
| ~mudroom show~ |

<!-- test: touch f -->
<!-- exit: 3 -->
~~~console
$ sudo mudroom check "$(ls)" |
  cat
one
$ go run ./cmd/mudroom serve &
~~~
`, "~", "`")))
	if err != nil {
		t.Fatal(err)
	}
	got := []any{p.Anchors, p.Links, p.Spans, len(p.Blocks), p.Blocks[1].Line, p.Blocks[1].Marks, p.Blocks[1].Commands[0].Calls, p.Blocks[1].Commands[0].Output, p.Blocks[1].Commands[1]}
	want := []any{
		[]string{"the-x-page-8021x"}, []string{"b.md#c"}, []string{"x", "mudroom show"}, 2, 9, map[string]string{Exit: "3"},
		[][]string{{"mudroom", "check", "$(ls)"}, {"ls"}, {"cat"}}, "one",
		Command{Text: "go run ./cmd/mudroom serve", Calls: [][]string{{"mudroom", "serve"}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %#v\nwant %#v", got, want)
	}
	for _, bad := range []string{"<!-- exit: 3 -->\n", "```sh\necho 'open\n```\n", "```console\nls\n```\n", "<div>\n"} {
		if _, err := parse("a.md", []byte(bad)); err == nil {
			t.Errorf("%q was read", bad)
		}
	}
}

func TestFits(t *testing.T) {
	shown := Command{Output: "a  b\n...\n took … s.\n"}
	for printed, want := range map[string]bool{
		"a  b\n took 1 s.\n":          true,
		"a    b\nx\ny\n took 1.5 s.":  true,
		"a  c\n took 1 s.\n":          false,
		"a  b\ntook 1 s.\n":           false,
		"a  b\n took 1 s!\n":          false,
		"a  b\n took 1 s.\nwarning\n": false,
		"warning\na  b\n took 1 s.\n": false,
		"":                            false,
	} {
		if shown.Fits(printed) != want {
			t.Errorf("%q: want %v", printed, want)
		}
	}
	if (Command{}).Fits("warning\n") {
		t.Error("output fits where none is shown")
	}
}

// Package manual reads the project's Markdown pages, for the tests that run
// their commands and follow their links. docs/developing.md has the conventions.
package manual

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

// Page is one Markdown file.
type Page struct {
	// Path starts at the repository's root.
	Path   string
	Source string
	Blocks []Block
	// Links are destinations as written, and Spans the texts in backquotes.
	Links, Spans []string
	Anchors      []string
}

// Block is a fenced block, or a hidden command.
type Block struct {
	Line     int
	Language string
	Text     string
	// Marks are the comments before it, such as "exit: 3", by their names.
	Marks map[string]string
	// Commands are those of a sh or console block.
	Commands []Command
}

// The names of marks.
const (
	NotRun = "not run"
	Exit   = "exit"
	Soon   = "soon"
	File   = "file"
	Append = "append"
	Scene  = "scene"
	hidden = "test"
)

var (
	comment      = regexp.MustCompile(`(?s)^<!--\s*([a-z ]+?)\s*(?::\s*(.*?))?\s*-->\s*$`)
	notInAnchors = regexp.MustCompile(`[^\pL\pN _-]`)
)

// Read returns every page under the repository's root.
func Read(root string) (pages []Page, err error) {
	tree := os.DirFS(root)
	err = fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "testdata" || name == "dist"):
			return fs.SkipDir
		case path.Ext(name) != ".md":
			return nil
		}
		source, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		page, err := parse(name, bytes.ReplaceAll(source, []byte("\r\n"), []byte("\n")))
		pages = append(pages, page)
		return err
	})
	return pages, err
}

func parse(name string, source []byte) (Page, error) {
	p := Page{Path: name, Source: string(source)}
	marks := map[string]string{}
	add := func(node ast.Node, language, body string) (err error) {
		b := Block{Line: 1 + bytes.Count(source[:max(node.Pos(), 0)], []byte("\n")), Language: language, Text: body, Marks: marks}
		if b.Commands, err = commandsOf(language, body); err != nil {
			return fmt.Errorf("%s:%d: %w", name, b.Line, err)
		}
		p.Blocks, marks = append(p.Blocks, b), map[string]string{}
		return nil
	}
	document := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	err := ast.Walk(document, func(node ast.Node, entering bool) (_ ast.WalkStatus, err error) {
		if !entering {
			return ast.WalkContinue, nil
		}
		switch n := node.(type) {
		case *ast.Heading:
			p.Anchors = append(p.Anchors, strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(words(n, source)), ""), " ", "-"))
		case *ast.Link:
			p.Links = append(p.Links, string(n.Destination))
		case *ast.Image:
			p.Links = append(p.Links, string(n.Destination))
		case *ast.CodeSpan:
			p.Spans = append(p.Spans, words(n, source))
		case *ast.CodeBlock:
			err = add(n, "", string(n.Lines().Value(source)))
		case *ast.FencedCodeBlock:
			err = add(n, string(n.Language(source)), string(n.Lines().Value(source)))
		case *ast.HTMLBlock:
			html := string(n.Lines().Value(source))
			if n.HasClosure() {
				html += string(n.ClosureLine.Value(source))
			}
			switch mark := comment.FindStringSubmatch(html); {
			case mark == nil:
				err = fmt.Errorf("%s: %q is no mark", name, html)
			case mark[1] == hidden:
				err = add(n, "sh", mark[2])
			default:
				marks[mark[1]] = mark[2]
			}
		}
		return ast.WalkContinue, err
	})
	if err == nil && len(marks) > 0 {
		err = fmt.Errorf("%s: no block follows the marks %v", name, marks)
	}
	return p, err
}

// words is a node's text without markup.
func words(node ast.Node, source []byte) string {
	if t, ok := node.(*ast.Text); ok {
		return strings.ReplaceAll(string(t.Value(source)), "\n", " ")
	}
	var all strings.Builder
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		all.WriteString(words(child, source))
	}
	return all.String()
}

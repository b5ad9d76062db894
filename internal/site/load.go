package site

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/internal/textfile"
)

const (
	maxFileMiB = 2
	// These bound the file once its aliases are expanded.
	maxValues = 1_000_000
	maxDepth  = 32
)

// Load reads and checks a site file. The error has a line for each mistake.
func Load(path string) (*Site, error) {
	text, err := textfile.Read(path, maxFileMiB)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

func parse(path, text string) (*Site, error) {
	// Text copied from a web page has no-break spaces, which YAML takes for letters.
	root, err := parseYAML(path, strings.ReplaceAll(text, "\u00a0", " "))
	if err != nil {
		return nil, err
	}
	r := &reader{path: path}
	s := &Site{Path: path}
	given := r.fields(root, "the site file", r.keys(s))
	r.settlePush(s)
	for _, step := range r.later {
		step(s)
	}
	if given["resolvers"] == nil {
		for _, prefix := range s.Facts.DNSServers.Prefixes {
			if prefix.IsSingleIP() {
				s.Resolvers = append(s.Resolvers, netip.AddrPortFrom(prefix.Addr(), dnsPort))
			}
		}
	}
	if err := r.err(); err != nil {
		return nil, err
	}
	return s, nil
}

// parseYAML returns the one document of a file.
func parseYAML(path, text string) (*yaml.Node, error) {
	root := &yaml.Node{Kind: yaml.MappingNode}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for found := false; ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, checkExpansion(path, root)
		case err != nil:
			return nil, syntaxError(path, text, err)
		case len(document.Content) == 0 || isNull(document.Content[0]):
			continue
		case found:
			return nil, fmt.Errorf(`%s:%d: a second YAML document starts here; remove the "---", so that all keys are in one`, path, document.Line)
		}
		root, found = document.Content[0], true
	}
}

func syntaxError(path, text string, err error) error {
	parts := regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`).FindStringSubmatch(err.Error())
	// The parser gives no number for the first line.
	line, _ := strconv.Atoi(parts[1])
	cause := parts[2]
	lineOf := func(pattern string) int {
		if at := regexp.MustCompile(pattern).FindStringIndex(text); at != nil {
			return strings.Count(text[:at[0]], "\n") + 1
		}
		return 0
	}
	advice := `check the indentation and the brackets from here on, and put quotes round a value with ": ", "#", "?" or a final ":"`
	tab, control := lineOf(`(?m)^ *\t[ \t]*[^#\s]`), lineOf(`[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]`)
	fence := lineOf("(?m)^```")
	switch {
	case control != 0:
		line, advice = control, "remove the character"
	case fence != 0:
		line, cause, advice = fence, "the line is a Markdown fence", "remove the lines of backticks"
	case tab != 0 && (strings.Contains(cause, "tab") || strings.Contains(cause, "cannot start any token")):
		line, cause, advice = tab, "the line is indented with a tab", "use spaces"
	case strings.Contains(cause, "escape") || strings.Contains(cause, "hexdecimal"):
		advice = "write a Windows path with / or in single quotes"
	case strings.Contains(cause, "unknown anchor"):
		if name := strings.Split(cause, "'"); len(name) == 3 && line == 0 {
			line = lineOf(`\*` + regexp.QuoteMeta(name[1]))
		}
		advice = "define it with & above the line that uses it"
	}
	return fmt.Errorf("%s:%d: not valid YAML: %.200s; %s", path, max(line, 1), cause, advice)
}

// checkExpansion refuses aliases that loop or multiply, so that the rest of the
// package may follow them freely.
func checkExpansion(path string, root *yaml.Node) error {
	type extent struct{ values, depth int }
	anchors := map[*yaml.Node]extent{}
	var measure func(*yaml.Node) (extent, error)
	measure = func(node *yaml.Node) (extent, error) {
		if node.Kind == yaml.AliasNode {
			whole, finished := anchors[node.Alias]
			if !finished {
				return whole, fmt.Errorf("%s:%d: the alias %q stands inside its own anchor; move it out", path, node.Line, "*"+node.Value)
			}
			return whole, nil
		}
		// A long value costs as much to read again as many short ones.
		whole := extent{values: 1 + len(node.Value)/64}
		for _, child := range node.Content {
			part, err := measure(child)
			whole = extent{whole.values + part.values, max(whole.depth, part.depth+1)}
			switch {
			case err != nil:
				return whole, err
			case whole.values > maxValues:
				return whole, fmt.Errorf("%s:%d: with its aliases expanded, the file passes the limit of %d values; use fewer aliases", path, child.Line, maxValues)
			case whole.depth > maxDepth:
				return whole, fmt.Errorf("%s:%d: values nest deeper than the limit of %d; flatten the lists", path, child.Line, maxDepth)
			}
		}
		if node.Anchor != "" {
			anchors[node] = whole
		}
		return whole, nil
	}
	_, err := measure(root)
	return err
}

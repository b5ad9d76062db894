package site

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// example matches the "#" of an example. That of a comment has one space after it.
var example = regexp.MustCompile(`(?m)^#([a-z]|  )`)

func TestTheStarterDropsNothingAsWritten(t *testing.T) {
	if s := mustParse(t, Starter); s.Mode != Monitor || len(s.Trust)+len(s.Switches)+len(s.Enforcers) > 0 {
		t.Errorf("the starter gives %+v", s)
	}
}

func TestTheStarterHasEveryKey(t *testing.T) {
	text := example.ReplaceAllString(Starter, "$1")
	mustParse(t, text)
	root, err := parseYAML("site.yaml", text)
	if err != nil {
		t.Fatal(err)
	}
	// The reader says which keys a mapping takes when it meets one that it does not know.
	const stranger = "zzzzzzzzzzzz"
	refusal := regexp.MustCompile(`unknown key "` + stranger + `"; (.* takes .*)`)
	shown := map[string][]string{}
	var visit func(node *yaml.Node)
	visit = func(node *yaml.Node) {
		own := node.Content
		for _, child := range own {
			visit(child)
		}
		if node.Kind != yaml.MappingNode {
			return
		}
		node.Content = append(slices.Clone(own), &yaml.Node{Kind: yaml.ScalarNode, Value: stranger}, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null"})
		r := &reader{}
		r.fields(root, "the site file", r.keys(&Site{}))
		node.Content = own
		for _, m := range r.mistakes {
			if found := refusal.FindStringSubmatch(m.text); found != nil {
				for i := 0; i < len(own); i += 2 {
					shown[found[1]] = append(shown[found[1]], own[i].Value)
				}
			}
		}
	}
	if visit(root); len(shown) < 18 {
		t.Errorf("only %d kinds of mapping named their keys", len(shown))
	}
	for takes, given := range shown {
		what, known, _ := strings.Cut(takes, " takes ")
		for key := range strings.SplitSeq(known, ", ") {
			if !slices.Contains(given, key) {
				t.Errorf("starter.yaml lacks the key %s of %s", key, what)
			}
		}
	}
}

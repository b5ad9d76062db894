package site

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/internal/nearest"
)

const maxErrors = 20

// reader walks the YAML nodes of one file and gathers its mistakes. After a
// mistake its methods return what they can, so that later ones are found too.
type reader struct {
	path string
	// trail holds the keys that lead to the node being read.
	trail    []string
	mistakes []mistake
	more     bool
	// later are the steps that need keys which may come further down the file.
	later []func(*Site)
}

type mistake struct {
	line int
	text string
}

// keys says how to read the value of each key of a mapping.
type keys map[string]func(*yaml.Node)

func (r *reader) fail(node *yaml.Node, format string, args ...any) {
	if r.more {
		return
	}
	found := mistake{node.Line, strings.Join(append(slices.Clone(r.trail), fmt.Sprintf(format, args...)), ": ")}
	switch {
	case slices.Contains(r.mistakes, found):
	case len(r.mistakes) == maxErrors:
		r.more = true
	default:
		r.mistakes = append(r.mistakes, found)
	}
}

// atEnd runs step once the whole file is read, as if at the key being read now.
func (r *reader) atEnd(step func(*Site)) {
	trail := slices.Clone(r.trail)
	r.later = append(r.later, func(s *Site) {
		r.trail = trail
		step(s)
		r.trail = nil
	})
}

func (r *reader) err() error {
	slices.SortStableFunc(r.mistakes, func(a, b mistake) int { return cmp.Compare(a.line, b.line) })
	var all []error
	for _, m := range r.mistakes {
		all = append(all, fmt.Errorf("%s:%d: %s", r.path, m.line, m.text))
	}
	if r.more {
		all = append(all, fmt.Errorf("%s: more errors follow these %d", r.path, maxErrors))
	}
	return errors.Join(all...)
}

// fields reads a mapping with fixed keys, and returns the values it was given.
// what names the mapping in messages.
func (r *reader) fields(node *yaml.Node, what string, known keys) map[string]*yaml.Node {
	given := map[string]*yaml.Node{}
	for _, p := range r.pairs(node) {
		read := known[p.key.Value]
		if read == nil {
			r.unknownKey(p.key, what, known)
			continue
		}
		given[p.key.Value] = p.value
		r.trail = append(r.trail, p.key.Value)
		read(p.value)
		r.trail = r.trail[:len(r.trail)-1]
	}
	return given
}

func (r *reader) unknownKey(key *yaml.Node, what string, known keys) {
	if r.more {
		return
	}
	names := slices.Sorted(maps.Keys(known))
	if near := nearest.To(key.Value, names); near != "" {
		r.fail(key, "unknown key %.80q; did you mean %q?", key.Value, near)
	} else {
		r.fail(key, "unknown key %.80q; %s takes %s", key.Value, what, strings.Join(names, ", "))
	}
}

type pair struct{ key, value *yaml.Node }

// pairs returns a mapping's keys and values, with those that "<<" merges in.
func (r *reader) pairs(node *yaml.Node) []pair {
	node = follow(node)
	if isNull(node) {
		return nil
	}
	if node.Kind != yaml.MappingNode {
		r.fail(node, `found %s where keys belong; write "key: value", with a space after the colon`, describe(node))
		return nil
	}
	var own, merged []pair
	lines := map[string]int{}
	for i := 0; i+1 < len(node.Content); i += 2 {
		key, value := follow(node.Content[i]), node.Content[i+1]
		first, repeated := lines[key.Value]
		switch {
		case key.Kind != yaml.ScalarNode:
			r.fail(key, "found %s where a key belongs; put quotes round it if it is one", describe(key))
			continue
		case repeated:
			r.fail(key, "the key %.80q is already on line %d; join the two", key.Value, first)
			continue
		case key.Tag == "!!merge":
			for _, source := range r.items(value) {
				merged = append(merged, r.pairs(source)...)
			}
		default:
			own = append(own, pair{key, follow(value)})
		}
		lines[key.Value] = key.Line
	}
	for _, p := range merged {
		if _, overridden := lines[p.key.Value]; !overridden {
			lines[p.key.Value] = p.key.Line
			own = append(own, p)
		}
	}
	return own
}

// items returns a list's items. A lone value is a list of one, and a list
// within a list, as aliases make them, counts as its items.
func (r *reader) items(node *yaml.Node) []*yaml.Node {
	node = follow(node)
	if isNull(node) {
		return nil
	}
	if node.Kind != yaml.SequenceNode {
		return []*yaml.Node{node}
	}
	var all []*yaml.Node
	for _, item := range node.Content {
		if isNull(follow(item)) {
			r.fail(item, "an item of the list is empty; fill it in or remove it")
		}
		all = append(all, r.items(item)...)
	}
	return all
}

// someItems is items for a key whose absence means "all": a list that was
// emptied must not come to mean that.
func (r *reader) someItems(node *yaml.Node, absent string) []*yaml.Node {
	items := r.items(node)
	if len(items) == 0 {
		r.fail(node, "the value is empty; fill it in, or leave the key out to mean %s", absent)
	}
	return items
}

// text returns a single value as it was typed, or "" for none.
func (r *reader) text(node *yaml.Node) (string, bool) {
	switch {
	case node.Kind != yaml.ScalarNode:
		r.fail(node, `found %s where a single value belongs; put quotes round a value that has ": " or ends in ":"`, describe(node))
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str":
		r.fail(node, `%.80q is a YAML tag, which the site file does not use; remove it`, node.Tag)
	case isNull(node):
		return "", true
	default:
		return strings.TrimSpace(node.Value), true
	}
	return "", false
}

// value reads a single value through parse.
func value[T any](r *reader, node *yaml.Node, parse func(string) (T, error)) (result T, ok bool) {
	text, ok := r.text(node)
	if !ok {
		return result, false
	}
	result, err := parse(text)
	if err != nil {
		r.fail(node, "%v", err)
	}
	return result, err == nil
}

func values[T any](r *reader, nodes []*yaml.Node, parse func(string) (T, error)) []T {
	var all []T
	for _, node := range nodes {
		if result, ok := value(r, node, parse); ok {
			all = append(all, result)
		}
	}
	return all
}

// one makes a key that holds a single value. With none, the default stays.
func one[T any](r *reader, into *T, parse func(string) (T, error)) func(*yaml.Node) {
	return func(node *yaml.Node) {
		if !isNull(node) {
			*into, _ = value(r, node, parse)
		}
	}
}

// list makes a key that holds a list of single values.
func list[T any](r *reader, into *[]T, parse func(string) (T, error)) func(*yaml.Node) {
	return func(node *yaml.Node) { *into = values(r, r.items(node), parse) }
}

// table makes a key that holds a mapping whose keys the operator chooses.
func table[K comparable, V any](r *reader, into *map[K]V, parseKey func(string) (K, error), read func(*yaml.Node) V) func(*yaml.Node) {
	return func(node *yaml.Node) {
		lines := map[K]int{}
		for _, p := range r.pairs(node) {
			key, ok := value(r, p.key, parseKey)
			entry := read(p.value)
			if first, repeated := lines[key]; ok && repeated {
				r.fail(p.key, "%.200q is another spelling of the key on line %d; join the two", p.key.Value, first)
			} else if ok {
				if *into == nil {
					*into = map[K]V{}
				}
				lines[key], (*into)[key] = p.key.Line, entry
			}
		}
	}
}

func follow(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func describe(node *yaml.Node) string {
	switch {
	case node.Kind == yaml.SequenceNode:
		return "a list"
	case node.Kind == yaml.MappingNode && len(node.Content) > 0:
		return fmt.Sprintf("the key %.80q", node.Content[0].Value)
	case node.Kind == yaml.MappingNode:
		return "{}"
	}
	return fmt.Sprintf("%.80q", node.Value)
}

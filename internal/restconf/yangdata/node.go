package yangdata

import (
	"cmp"
	"iter"
	"slices"
	"strings"
)

// Node is a container, a leaf, or one entry of a list or leaf-list.
type Node struct {
	Schema *Schema
	Value  string
	// Children are in the schema's order; entries of one list stay as added.
	Children []*Node
	// Rest, if set, yields further children, so that a long list need not be
	// held in memory. Only All and what reads through it see them.
	Rest iter.Seq[*Node]
}

// All yields the children, with those of Rest.
func (n *Node) All(yield func(*Node) bool) {
	for _, child := range n.Children {
		if !yield(child) {
			return
		}
	}
	if n.Rest != nil {
		n.Rest(yield)
	}
}

// Attach adds a child after any others of its list, and returns it.
func (n *Node) Attach(child *Node) *Node {
	place := len(n.Children)
	if place > 0 && n.Children[place-1].Schema.rank > child.Schema.rank {
		place, _ = slices.BinarySearchFunc(n.Children, child.Schema.rank+1, func(c *Node, rank int) int { return cmp.Compare(c.Schema.rank, rank) })
	}
	n.Children = slices.Insert(n.Children, place, child)
	return child
}

// Add makes a child, whose name must be in the schema, and returns it.
func (n *Node) Add(name string) *Node { return n.Attach(&Node{Schema: n.Schema.Child(name)}) }

// Set adds a leaf, or entries of a leaf-list, and returns n. Empty values are left out.
func (n *Node) Set(name string, values ...string) *Node {
	for _, value := range values {
		if value != "" {
			n.Add(name).Value = value
		}
	}
	return n
}

// Named returns the children with a name. A nil Node has none.
func (n *Node) Named(name string) (found []*Node) {
	if n != nil {
		schema := n.Schema.Child(name)
		for _, child := range n.Children {
			if child.Schema == schema {
				found = append(found, child)
			}
		}
	}
	return found
}

// Child returns the first child with a name, or nil. A nil Node has none.
func (n *Node) Child(name string) *Node {
	if found := n.Named(name); len(found) > 0 {
		return found[0]
	}
	return nil
}

// Get returns the value of a leaf, or "".
func (n *Node) Get(name string) string {
	if n != nil {
		for _, child := range n.Children {
			if child.Schema.Name == name {
				return child.Value
			}
		}
	}
	return ""
}

// Values returns the entries of a leaf-list.
func (n *Node) Values(name string) (values []string) {
	for _, child := range n.Named(name) {
		values = append(values, child.Value)
	}
	return values
}

// Keys returns what tells an entry from the others of its list or leaf-list.
func (n *Node) Keys() (keys []string) {
	if n.Schema.Kind == LeafList {
		return []string{n.Value}
	}
	for _, key := range n.Schema.Keys {
		keys = append(keys, n.Get(key.Name))
	}
	return keys
}

// ID tells a node from its siblings.
type ID struct {
	schema *Schema
	keys   string
}

// ID returns the same for a node and for its counterpart in another tree.
func (n *Node) ID() ID { return ID{n.Schema, strings.Join(n.Keys(), "\x00")} }

// Index returns the children by their IDs. A nil Node has none.
func (n *Node) Index() map[ID]*Node {
	if n == nil || len(n.Children) == 0 {
		return nil
	}
	index := make(map[ID]*Node, len(n.Children))
	for _, child := range n.Children {
		index[child.ID()] = child
	}
	return index
}

// Find returns the counterpart of like among the children, or nil.
func (n *Node) Find(like *Node) *Node {
	id := like.ID()
	for child := range n.All {
		if child.Schema == like.Schema && child.ID() == id {
			return child
		}
	}
	return nil
}

// Config returns a copy that has no state, and has all of Rest as children.
func (n *Node) Config() *Node {
	clone := &Node{Schema: n.Schema, Value: n.Value}
	for child := range n.All {
		if !child.Schema.State {
			clone.Attach(child.Config())
		}
	}
	return clone
}

// Equal compares two trees, either of which may be nil.
func (n *Node) Equal(other *Node) bool {
	if n == nil || other == nil {
		return n == other
	}
	return n.Schema == other.Schema && n.Value == other.Value && slices.EqualFunc(n.Children, other.Children, (*Node).Equal)
}

// Merge puts the content of patch into n. A node of one case of a choice
// removes those of the others.
func (n *Node) Merge(patch *Node) {
	n.Value = patch.Value
	index := n.Index()
	for _, child := range patch.Children {
		if old := index[child.ID()]; old != nil {
			old.Merge(child)
			continue
		}
		if child.Schema.cases != nil {
			n.Children = slices.DeleteFunc(n.Children, func(old *Node) bool { return old.Schema.excludes(child.Schema) })
		}
		n.Attach(child.Config())
	}
}

// Displaces reports whether a child of n leaves no room for a child of that schema.
func (n *Node) Displaces(s *Schema) bool {
	return s.cases != nil && slices.ContainsFunc(n.Children, func(child *Node) bool { return child.Schema.excludes(s) })
}

// IsDefault reports whether n is a leaf with its default value.
func (n *Node) IsDefault() bool { return n.Schema.byDefault != "" && n.Value == n.Schema.byDefault }

// FillDefaults adds the leaves that are absent and have a default.
func (n *Node) FillDefaults() {
	for _, s := range n.Schema.Children {
		if s.byDefault != "" && s.cases == nil && n.Find(&Node{Schema: s}) == nil {
			n.Attach(&Node{Schema: s, Value: s.byDefault})
		}
	}
	for _, child := range n.Children {
		child.FillDefaults()
	}
}

// Path leads from a top-level node to a descendant. The datastore's is empty.
type Path []*Node

// Last returns the node that p leads to.
func (p Path) Last() *Node { return p[len(p)-1] }

// With returns a longer copy.
func (p Path) With(child *Node) Path { return append(slices.Clip(p), child) }

// String returns p as an instance identifier.
func (p Path) String() string {
	var out strings.Builder
	for i, n := range p {
		name := n.Schema.MemberName()
		if i == 0 {
			name = n.Schema.FullName()
		}
		out.WriteString("/" + name)
		for k, value := range n.Keys() {
			key, quote := ".", "'"
			if n.Schema.Kind == List {
				key = n.Schema.Keys[k].Name
			}
			if strings.Contains(value, quote) {
				quote = `"`
			}
			if value != "" {
				out.WriteString("[" + key + "=" + quote + value + quote + "]")
			}
		}
	}
	return out.String()
}

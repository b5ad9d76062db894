// Package yangdata holds data that YANG modules describe: a schema loaded by
// goyang, trees of checked values, and their JSON form (RFC 7951).
//
// It is meant for modules that ship with the program. It does not evaluate when
// or must, and refuses to load a type that it cannot check.
package yangdata

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// Kind is the statement that defines a node.
type Kind uint8

// The kinds. Input, output and the datastore's root are containers.
const (
	Container Kind = iota
	List
	Leaf
	LeafList
	Operation
	Notification
)

// Schema describes one node. It never changes once loaded.
type Schema struct {
	Name, Module string
	Kind         Kind
	Parent       *Schema
	// Children have the keys first, and then the order of their names.
	Children, Keys []*Schema
	// State marks what is not configuration.
	State bool
	// Ordered marks entries whose order the user sets.
	Ordered bool
	// Extensions are the names, less any prefix, of those used on the node.
	Extensions []string

	byName    map[string]*Schema
	rank      int
	presence  bool
	mandatory bool
	byDefault string
	// cases gives, for each choice that the node is in, its case.
	cases map[string]string
	value *valueType
}

// Module is what the YANG library says of a module.
type Module struct {
	Name, Revision, Namespace string
	// Implemented is false for a module that only lends its types.
	Implemented bool
	Features    []string
}

// Parsers holds, by the name of a typedef, a function that checks a value and
// returns its canonical form. It takes the place of the type's restrictions.
type Parsers map[string]func(string) (string, error)

// Load returns the root above the top-level nodes of all the modules, which
// must include those that they import.
func Load(sources []string, parsers Parsers) (*Schema, []Module, error) {
	set := yang.NewModules()
	for i, source := range sources {
		if err := set.Parse(source, fmt.Sprint("module ", i)); err != nil {
			return nil, nil, err
		}
	}
	if errs := set.Process(); len(errs) > 0 {
		return nil, nil, errors.Join(errs...)
	}
	root := &Schema{byName: map[string]*Schema{}}
	var modules []Module
	for _, name := range slices.Sorted(maps.Keys(set.Modules)) {
		module := set.Modules[name]
		if name != module.Name {
			continue // Each is listed again with its revision.
		}
		entry := yang.ToEntry(module)
		var features []string
		for _, feature := range module.Feature {
			features = append(features, feature.Name)
		}
		modules = append(modules, Module{name, module.Current(), module.Namespace.Name, len(entry.Dir)+len(module.Augment) > 0, features})
		if err := root.adopt(entry, nil, parsers); err != nil {
			return nil, nil, err
		}
	}
	root.rankChildren()
	return root, modules, nil
}

// adopt adds the children of an entry. Choices and cases are no levels in data.
func (s *Schema) adopt(parent *yang.Entry, cases map[string]string, parsers Parsers) error {
	entries := slices.Collect(maps.Values(parent.Dir))
	if parent.RPC != nil {
		entries = slices.DeleteFunc([]*yang.Entry{parent.RPC.Input, parent.RPC.Output}, func(e *yang.Entry) bool { return e == nil })
	}
	for _, e := range entries {
		within := cases
		if parent.IsChoice() {
			within = map[string]string{parent.Name: e.Name}
			maps.Copy(within, cases)
		}
		if e.IsChoice() || e.IsCase() {
			if err := s.adopt(e, within, parsers); err != nil {
				return err
			}
			continue
		}
		child := &Schema{Name: e.Name, Parent: s, cases: within, byName: map[string]*Schema{}}
		if err := child.describe(e, parsers); err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
		s.Children = append(s.Children, child)
		s.byName[child.FullName()], s.byName[child.MemberName()] = child, child
	}
	return nil
}

func (s *Schema) describe(e *yang.Entry, parsers Parsers) (err error) {
	if s.Module, err = e.InstantiatingModule(); err != nil {
		return err
	}
	s.State = s.Parent.State || e.Config == yang.TSFalse
	s.mandatory = e.Mandatory == yang.TSTrue
	s.Ordered = e.ListAttr != nil && e.ListAttr.OrderedBy != nil && e.ListAttr.OrderedBy.Name == "user"
	if container, ok := e.Node.(*yang.Container); ok {
		s.presence = container.Presence != nil
	}
	s.byDefault, _ = e.SingleDefaultValue()
	for _, extension := range e.Exts {
		_, name, _ := strings.Cut(extension.Keyword, ":")
		s.Extensions = append(s.Extensions, name)
	}
	switch {
	case e.Node.Kind() == "rpc":
		s.Kind = Operation
	case e.Kind == yang.NotificationEntry:
		s.Kind = Notification
	case e.IsList():
		s.Kind = List
	case e.IsLeafList():
		s.Kind = LeafList
	case e.IsLeaf():
		s.Kind = Leaf
	}
	if s.HasValue() {
		s.value, err = compileType(e.Type, parsers)
		return err
	}
	if err := s.adopt(e, nil, parsers); err != nil {
		return err
	}
	for key := range strings.FieldsSeq(e.Key) {
		s.Keys = append(s.Keys, s.Child(key))
	}
	s.rankChildren()
	return nil
}

func (s *Schema) rankChildren() {
	others := slices.DeleteFunc(s.Children, (*Schema).IsKey)
	slices.SortFunc(others, func(a, b *Schema) int { return cmp.Or(cmp.Compare(a.Module, b.Module), cmp.Compare(a.Name, b.Name)) })
	s.Children = slices.Concat(s.Keys, others)
	for i, child := range s.Children {
		child.rank = i
	}
}

// Child returns the child that "name" or "module:name" stands for, or nil. With
// no module, it is that of s.
func (s *Schema) Child(name string) *Schema { return s.byName[name] }

// FullName returns "module:name".
func (s *Schema) FullName() string { return s.Module + ":" + s.Name }

// MemberName has the module only where it differs from the parent's.
func (s *Schema) MemberName() string {
	if s.Module == s.Parent.Module {
		return s.Name
	}
	return s.FullName()
}

// IsKey reports whether s is a key of its list.
func (s *Schema) IsKey() bool { return s.Parent != nil && slices.Contains(s.Parent.Keys, s) }

// IsData is false for operations and notifications.
func (s *Schema) IsData() bool { return s.Kind < Operation }

// IsStructure is true for a container without presence, which is neither made
// nor removed: it exists wherever its parent does (RFC 7950 §7.5.1).
func (s *Schema) IsStructure() bool { return s.Kind == Container && !s.presence }

// HasValue is true for leaves and leaf-lists.
func (s *Schema) HasValue() bool { return s.Kind == Leaf || s.Kind == LeafList }

// HasEntries is true for lists and leaf-lists.
func (s *Schema) HasEntries() bool { return s.Kind == List || s.Kind == LeafList }

// excludes reports whether two siblings are in different cases of one choice.
func (s *Schema) excludes(other *Schema) bool {
	for choice, mine := range s.cases {
		if theirs, shared := other.cases[choice]; shared && theirs != mine {
			return true
		}
	}
	return false
}

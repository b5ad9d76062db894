package protocol

import (
	"net/http"
	"slices"

	"github.com/mudroom/mudroom/internal/jsontree"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// wrapsList reports whether s is a container that holds one list and nothing else.
func wrapsList(s *yangdata.Schema) bool {
	return s.IsStructure() && len(s.Children) == 1 && s.Children[0].Kind == yangdata.List
}

// unwrap returns the entry that a request for one entry has sent inside its container.
func unwrap(member jsontree.Node, t target) (*yangdata.Node, error) {
	wrapper := &yangdata.Node{Schema: t.schema.Parent}
	if err := wrapper.Decode(member, t.path[:len(t.path)-1], false); err != nil {
		return nil, err
	}
	if len(wrapper.Children) != 1 {
		return nil, badRequest("the body has %d entries of %s, and must have the one that the path names", len(wrapper.Children), t.schema.Name)
	}
	return wrapper.Children[0], nil
}

// parseAddition reads the rest of a POST whose body wraps entries.
func (x *exchange) parseAddition(c *change, query map[string]string) error {
	if len(c.body.Children) == 0 {
		return refuse(http.StatusBadRequest, "missing-element", "%s must have an entry of %s", c.body.Schema.Name, c.body.Schema.Children[0].Name)
	}
	first := &change{method: c.method, subject: c.subject.With(c.body.Children[0]), body: c.body.Children[0]}
	err := x.parsePlace(first, query)
	if len(c.body.Children) == 1 {
		*c = *first
	} else {
		c.adds, c.insert, c.point = true, first.insert, first.point
	}
	return err
}

// add puts the entries that a POST wraps into their container, side by side.
func (x *exchange) add(c *change, container *yangdata.Node) error {
	known, entries := container.Index(), c.body.Config().Children
	for _, entry := range entries {
		if known[entry.ID()] != nil {
			return existsAlready(c.subject.With(entry))
		}
	}
	first := container.Attach(entries[0])
	if err := x.place(&change{subject: c.subject.With(first), body: first, insert: c.insert, point: c.point}, container); err != nil {
		return err
	}
	container.Children = slices.Insert(container.Children, slices.Index(container.Children, first)+1, entries[1:]...)
	return nil
}

package protocol

import (
	"net/http"
	"slices"

	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// parsePlace reads insert and point.
func (x *exchange) parsePlace(c *change, query map[string]string) error {
	if err := oneOf(query, "insert", "first", "last", "before", "after"); err != nil {
		return err
	}
	c.insert = query["insert"]
	text := query["point"]
	switch {
	case (c.insert == "before" || c.insert == "after") != (text != ""):
		return badRequest("insert=before and insert=after need point, and point needs one of them")
	case c.insert != "" && !c.body.Schema.Ordered:
		return badRequest("insert is only for lists that the user orders")
	case text == "":
		return nil
	}
	point, err := x.parseTarget(text[1:])
	last := len(c.subject) - 1
	if text[0] != '/' || err != nil || point.wholeList || point.schema != c.body.Schema || locationOf(point.path[:last]) != locationOf(c.subject[:last]) {
		return badRequest("point must be the path of another entry of the same list, from below %s/data and percent-encoded", Root)
	}
	c.point = point.path.Last()
	return nil
}

// place moves the subject to where insert says.
func (x *exchange) place(c *change, parent *yangdata.Node) error {
	if c.insert == "" {
		return nil
	}
	entry := parent.Find(c.body)
	others := slices.DeleteFunc(slices.Clone(parent.Children), func(n *yangdata.Node) bool { return n == entry || n.Schema != entry.Schema })
	place := len(others)
	if c.insert == "first" {
		place = 0
	}
	if c.point != nil {
		place = slices.Index(others, parent.Find(c.point))
		if place < 0 || !x.readable(c.subject[:len(c.subject)-1].With(c.point)) {
			return refuse(http.StatusBadRequest, "bad-attribute", "point names no other entry of this list")
		}
		if c.insert == "after" {
			place++
		}
	}
	move(parent, entry, place)
	return nil
}

// move gives an entry a place among those of its list, counted from 0.
func move(parent, entry *yangdata.Node, place int) {
	first := slices.IndexFunc(parent.Children, func(n *yangdata.Node) bool { return n.Schema == entry.Schema })
	others := slices.DeleteFunc(parent.Children, func(n *yangdata.Node) bool { return n == entry })
	at := first
	for at < first+place && at < len(others) && others[at].Schema == entry.Schema {
		at++
	}
	parent.Children = slices.Insert(others, at, entry)
}

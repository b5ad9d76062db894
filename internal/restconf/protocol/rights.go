package protocol

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// refusal is an access to a node that the user does not have.
type refusal struct {
	access Access
	path   yangdata.Path
}

func (x *exchange) need(access Access, path yangdata.Path) *refusal {
	if x.session.May(access, path) {
		return nil
	}
	return &refusal{access, path}
}

// checkWrites asks for each node that differs between two versions of a parent
// (RFC 8341 §3.2.5). Either may be nil.
func (x *exchange) checkWrites(at yangdata.Path, before, after *yangdata.Node) *refusal {
	old, next := before.Index(), after.Index()
	var kept []*yangdata.Node
	for _, child := range childrenOf(before) {
		if next[child.ID()] != nil {
			kept = append(kept, child)
		} else if r := x.checkWrite(at.With(child), child, nil, false); r != nil {
			return r
		}
	}
	for _, child := range childrenOf(after) {
		same, moved := old[child.ID()], false
		if same != nil {
			moved, kept = child.Schema.Ordered && kept[0] != same, kept[1:]
		}
		if r := x.checkWrite(at.With(child), same, child, moved); r != nil {
			return r
		}
	}
	return nil
}

func (x *exchange) checkWrite(at yangdata.Path, before, after *yangdata.Node, moved bool) (r *refusal) {
	switch {
	case at.Last().Schema.IsStructure():
		// It only gives structure, and is neither made nor removed.
	case before == nil:
		r = x.need(Create, at)
	case after == nil:
		r = x.need(Delete, at)
	case moved || before.Value != after.Value:
		r = x.need(Update, at)
	}
	if r != nil {
		return r
	}
	return x.checkWrites(at, before, after)
}

func childrenOf(n *yangdata.Node) []*yangdata.Node {
	if n == nil {
		return nil
	}
	return n.Children
}

// checkHidden treats a node that the request names and the user cannot read as
// one that changes. Otherwise the answer would confirm a guess at its value.
func (x *exchange) checkHidden(c *change) *refusal {
	accesses := []Access{Create, Update}
	switch c.method {
	case http.MethodPost:
		accesses = []Access{Create}
	case http.MethodDelete:
		accesses = []Access{Delete}
	}
	var check func(at yangdata.Path, n *yangdata.Node, hidden bool) *refusal
	check = func(at yangdata.Path, n *yangdata.Node, hidden bool) *refusal {
		for _, access := range accesses {
			if hidden && !x.session.May(access, at) {
				return &refusal{access, at}
			}
		}
		for _, child := range childrenOf(n) {
			if r := check(at.With(child), child, hidden || !x.readable(at.With(child))); r != nil {
				return r
			}
		}
		return nil
	}
	return check(c.subject, c.body, !x.visible(c.subject))
}

// visible reports whether a node and all its ancestors may be read.
func (x *exchange) visible(path yangdata.Path) bool {
	for i := range path {
		if !x.readable(path[:i+1]) {
			return false
		}
	}
	return true
}

func (x *exchange) refuseWrite(c *change, r *refusal) error {
	x.session.CountRefusedWrite()
	target := c.subject
	if c.method == http.MethodPost {
		target = target[:len(target)-1]
	}
	if !x.visible(target) {
		return NotFound()
	}
	path := slices.Clone(r.path)
	for !x.visible(path) {
		path = path[:len(path)-1]
	}
	message := fmt.Sprintf("you may not %s %s", r.access, path)
	if len(path) < len(r.path) {
		message = "you may not make this change"
	}
	return &Error{Status: http.StatusForbidden, Path: path.String(), Message: message}
}

package protocol

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"sync"

	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// ErrChanged is a Session's answer to an edit of data that has changed since it was
// read. The server then starts the edit again.
var ErrChanged = errors.New("the data changed while the request ran")

const maxAttempts = 4

// change is what a POST, PUT, PATCH or DELETE asks for.
type change struct {
	method string
	// subject leads to the node that changes: the target, or for POST its new child.
	subject yangdata.Path
	// body is that node as it was sent. It is nil for DELETE.
	body *yangdata.Node
	// adds says that a POST's body only wraps entries, which join those that exist.
	adds   bool
	insert string
	point  *yangdata.Node
}

func (x *exchange) edit(t target) error {
	operation := "edit-config"
	if x.r.Method == http.MethodPut && len(t.path) == 0 {
		operation = "copy-config"
	}
	if err := x.runAs(operation); err != nil {
		return err
	}
	c, err := x.parseChange(t)
	if err != nil {
		return err
	}
	var editing sync.Locker = &x.editing
	if lessor, ok := x.session.(Lessor); ok {
		editing = lessor
	}
	editing.Lock()
	defer editing.Unlock()
	created, err := x.attempt(t, c)
	for try := 1; errors.Is(err, ErrChanged); try++ {
		if try == maxAttempts {
			return refuse(http.StatusConflict, "in-use", "%v; send it again", err)
		}
		created, err = x.attempt(t, c)
	}
	if err != nil {
		return err
	}
	status := http.StatusNoContent
	if created {
		status = http.StatusCreated
		x.w.Header().Set("Location", x.origin()+locationOf(c.subject))
	}
	x.w.WriteHeader(status)
	return nil
}

// attempt reads, changes, checks and writes, and reports whether the subject is new.
func (x *exchange) attempt(t target, c *change) (created bool, err error) {
	before, err := x.readFor(c)
	if err != nil {
		return false, err
	}
	after := before.Config()
	if created, err = x.apply(c, after); err != nil {
		return false, err
	}
	after.FillDefaults()
	if refusal := x.checkWrites(nil, before, after); refusal != nil {
		return false, x.refuseWrite(c, refusal)
	}
	if err := after.CheckMandatory(nil); err != nil {
		return false, err
	}
	if err := x.checkConditions(t); err != nil {
		return false, err
	}
	return created, x.write(c, before, after)
}

func (x *exchange) write(c *change, before, after *yangdata.Node) error {
	if lessor, ok := x.session.(Lessor); ok {
		return lessor.Renew(x.r.Context(), before, after, c.sent(x.root))
	}
	if before.Equal(after) {
		return nil
	}
	return x.session.Write(x.r.Context(), before, after)
}

// sent returns a root with the nodes on the way to the subject, and the body.
func (c *change) sent(root *yangdata.Schema) *yangdata.Node {
	if len(c.subject) == 0 {
		return c.body
	}
	top := &yangdata.Node{Schema: root}
	n := top
	for _, step := range c.subject {
		n = n.Attach(step.Config())
	}
	return top
}

func (x *exchange) checkConditions(t target) error {
	if x.r.Header.Get("If-Match") == "" && x.r.Header.Get("If-None-Match") == "" {
		return nil
	}
	found, err := x.find(t)
	if tag := x.tagOf(found); err == nil && (!x.ifMatch(found != nil, tag) || !x.ifNoneMatch(found != nil, tag)) {
		return stale()
	}
	return err
}

func (x *exchange) parseChange(t target) (*change, error) {
	c := &change{method: x.r.Method, subject: t.path}
	var known []string
	if c.method == http.MethodPost || c.method == http.MethodPut {
		known = []string{"insert", "point"}
	}
	query, err := x.query(known...)
	if err != nil || c.method == http.MethodDelete {
		return c, err
	}
	if c.body, err = x.decodeBody(t); err != nil {
		return nil, err
	}
	if c.method == http.MethodPost {
		c.subject = c.subject.With(c.body)
		if x.config.Wrapped && wrapsList(c.body.Schema) {
			return c, x.parseAddition(c, query)
		}
	} else if len(t.path) > 0 {
		if c.body.ID() != t.path.Last().ID() {
			return nil, badRequest("the body has the key %.200q and the path %.200q; they must be the same", c.body.Keys(), t.path.Last().Keys())
		}
		c.subject = t.path[:len(t.path)-1].With(c.body)
	}
	return c, x.parsePlace(c, query)
}

func (x *exchange) decodeBody(t target) (*yangdata.Node, error) {
	member, err := x.bodyMember()
	if err != nil {
		return nil, err
	}
	s, parent := t.schema, t.path
	switch {
	case !member.Exists():
		err = refuse(http.StatusBadRequest, "malformed-message", "%s needs a body", x.r.Method)
	case x.r.Method == http.MethodPost:
		if s, err = s.Lookup(member.Name()); err != nil {
			return nil, refuse(http.StatusBadRequest, "unknown-element", "POST takes a child of its target, and %v", err)
		}
		if err = checkMemberName(member, s.FullName()); s.State || !s.IsData() {
			err = badRequest("%s is not configuration", s.Name)
		}
	case s == x.root:
		root := &yangdata.Node{Schema: s}
		return root, cmp.Or(checkMemberName(member, datastoreName), root.Decode(member, nil, false))
	case x.config.Wrapped && wrapsList(s.Parent) && member.Name() == s.Parent.FullName():
		return unwrap(member, t)
	default:
		parent, err = parent[:len(parent)-1], checkMemberName(member, s.FullName())
	}
	if err != nil {
		return nil, err
	}
	nodes, err := s.DecodeMember(member, parent, false)
	if err != nil {
		return nil, err
	}
	if len(nodes) != 1 {
		return nil, badRequest("the body has %d entries of %s, and must have one; PATCH their parent to add several", len(nodes), s.Name)
	}
	return nodes[0], nil
}

// readFor reads the configuration that a change can reach. A merge into a long
// list reads only the entries that it names.
func (x *exchange) readFor(c *change) (*yangdata.Node, error) {
	paths := []yangdata.Path{c.subject}
	if c.method == http.MethodPatch {
		paths = entriesOf(c.subject, c.body)
	}
	before := &yangdata.Node{Schema: x.root}
	whole := map[*yangdata.Schema]bool{}
	for _, path := range paths {
		if len(path) > 0 && whole[path[0].Schema] {
			continue
		}
		part, err := x.read(path, false)
		if err != nil {
			return nil, err
		}
		for _, top := range part.Children {
			whole[top.Schema] = len(top.Children) > 1
		}
		before.Merge(part.Config())
	}
	return before, nil
}

// entriesOf returns the paths of the children of top-level nodes that n holds.
func entriesOf(at yangdata.Path, n *yangdata.Node) (paths []yangdata.Path) {
	if len(at) >= 2 || len(at) == 1 && len(n.Children) == 0 {
		return []yangdata.Path{at}
	}
	for _, child := range n.Children {
		paths = append(paths, entriesOf(at.With(child), child)...)
	}
	return paths
}

// apply makes the change in a tree, and reports whether its subject is new.
func (x *exchange) apply(c *change, root *yangdata.Node) (created bool, err error) {
	parent, old := locate(root, c.subject)
	if refusal := x.checkHidden(c); refusal != nil {
		return false, x.refuseWrite(c, refusal)
	}
	switch {
	case old == nil && (parent == nil || c.method == http.MethodPatch || c.method == http.MethodDelete):
		return false, NotFound()
	case c.adds:
		return true, x.add(c, old)
	case c.method == http.MethodPost && old != nil && (!old.Schema.IsStructure() || len(old.Children) > 0):
		return false, existsAlready(c.subject)
	case c.method == http.MethodPatch:
		old.Merge(c.body)
		return false, nil
	case c.method == http.MethodDelete && old.Schema.IsStructure():
		x.replace(c.subject, old, &yangdata.Node{Schema: old.Schema})
		return false, nil
	case c.method == http.MethodDelete:
		parent.Children = slices.DeleteFunc(parent.Children, func(n *yangdata.Node) bool { return n == old })
		return false, nil
	case old == nil:
		parent.Merge(&yangdata.Node{Children: []*yangdata.Node{c.body}})
	default:
		x.replace(c.subject, old, c.body)
	}
	return old == nil || c.method == http.MethodPost, x.place(c, parent)
}

func existsAlready(at yangdata.Path) error {
	return &Error{Status: http.StatusConflict, Path: at.String(), Message: "it exists already; change it with PUT or PATCH"}
}

// locate returns the node on a path and its parent; either may be nil.
func locate(root *yangdata.Node, path yangdata.Path) (parent, n *yangdata.Node) {
	n = root
	for _, step := range path {
		if parent = n; parent == nil {
			break
		}
		if n = parent.Find(step); n == nil && step.Schema.IsStructure() {
			n = parent.Attach(&yangdata.Node{Schema: step.Schema})
		}
	}
	return parent, n
}

// replace gives n the content of body. What the user cannot read stays, since
// the user could not have sent it back.
func (x *exchange) replace(at yangdata.Path, n, body *yangdata.Node) {
	old, known, sent := n.Children, n.Index(), body.Index()
	hidden := map[*yangdata.Node]bool{}
	for _, child := range old {
		hidden[child] = sent[child.ID()] == nil && !x.readable(at.With(child))
	}
	n.Value, n.Children = body.Value, nil
	for _, child := range body.Children {
		if same := known[child.ID()]; same != nil {
			x.replace(at.With(same), n.Attach(same), child)
		} else {
			n.Attach(child.Config())
		}
	}
	place := 0
	for i, child := range old {
		if place++; i == 0 || old[i-1].Schema != child.Schema {
			place = 0
		}
		switch {
		case hidden[child] && !n.Displaces(child.Schema):
			move(n, n.Attach(child), place)
		case sent[child.ID()] == nil && child.Schema.IsStructure():
			x.replace(at.With(child), n.Attach(child), &yangdata.Node{Schema: child.Schema})
		}
	}
}

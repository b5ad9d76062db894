package restconf

import (
	"context"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

type thingFilter = func(mac acl.MAC, building string) bool

// session is one request's protocol.Session.
type session struct {
	view  *gate.View
	holds func() bool
	// filters judge reads of a thing's leaves, by name; "" is the thing itself.
	filters map[string]thingFilter
	// blocks is nil until a thing is read.
	blocks func(acl.MAC) []gate.Mitigation
	// last is the thing that was last judged, since each of its leaves asks again.
	last struct {
		node     *yangdata.Node
		mac      acl.MAC
		building string
	}
}

func (s *session) Holds() bool { return s.holds() }

func (s *session) CountRefusedWrite() { s.view.DeniedWrite() }

func (s *session) MayRun(module, name string) bool {
	permitted := s.view.Rights().Operation(module, name).Permit
	if !permitted {
		s.view.DeniedOperation()
	}
	return permitted
}

func (s *session) May(a protocol.Access, path yangdata.Path) bool {
	op, rights := opOf(a), s.view.Rights()
	switch top := path[0].Schema.Name; {
	case top == "devices" && len(path) >= 2:
		return s.mayOnThing(op, path[1], path[2:])
	case top == "buildings" && len(path) >= 3 && path[2].Schema.Name == "device":
		return s.mayOnThing(op, path[2], path[3:])
	case top == "devices" && op == nacm.Read:
		// Rights for a building lead to its things here too, unless a rule closes the way.
		decision := rights.Data(op, stepsOf(nil, path))
		return decision.Permit || decision.Rule == "" && rights.Visible(access.Path("buildings")).Permit
	}
	return rights.Data(op, stepsOf(nil, path)).Permit
}

func (s *session) mayOnThing(op nacm.Op, thing *yangdata.Node, below yangdata.Path) bool {
	if s.last.node != thing {
		s.last.node, s.last.mac = thing, macOf(thing)
		s.last.building = s.view.BuildingForChecks(s.last.mac, thing.Get("building"))
	}
	if op == nacm.Read && len(below) == 0 {
		return s.reads("")
	}
	if op == nacm.Read && len(below) == 1 && below[0].Schema.Kind == yangdata.Leaf {
		return s.reads(below[0].Schema.Name)
	}
	paths := access.ThingPaths(s.last.mac, s.last.building)
	for i := range paths {
		paths[i] = stepsOf(paths[i], below)
	}
	return s.view.Rights().Data(op, paths...).Permit
}

// reads is the quick check, for the million leaves of a campus.
func (s *session) reads(leaf string) bool {
	filter, known := s.filters[leaf]
	if !known {
		if leaf == "" {
			filter = s.view.Rights().Things(nacm.Read)
		} else {
			filter = s.view.Rights().Things(nacm.Read, leaf)
		}
		s.filters[leaf] = filter
	}
	return filter == nil || filter(s.last.mac, s.last.building)
}

func opOf(a protocol.Access) nacm.Op {
	switch a {
	case protocol.Create:
		return nacm.Create
	case protocol.Update:
		return nacm.Update
	case protocol.Delete:
		return nacm.Delete
	default:
		return nacm.Read
	}
}

// stepsOf returns start, continued by the nodes of a path.
func stepsOf(start nacm.Path, path yangdata.Path) nacm.Path {
	steps := append(make(nacm.Path, 0, len(start)+len(path)), start...)
	for _, n := range path {
		step := nacm.Step{Module: n.Schema.Module, Name: n.Schema.Name}
		for i, value := range n.Keys() {
			name := "."
			if n.Schema.Kind == yangdata.List {
				name = n.Schema.Keys[i].Name
			}
			step.Keys = append(step.Keys, nacm.Key{Name: name, Value: value})
		}
		steps = append(steps, step)
	}
	return steps
}

func (s *session) Read(ctx context.Context, top *yangdata.Node, towards yangdata.Path) error {
	if !s.May(protocol.Read, yangdata.Path{top}) && (top.Schema.State || len(towards) == 0) {
		return nil
	}
	switch top.Schema.Name {
	case "devices":
		return s.readThings(ctx, top, "", towards[min(1, len(towards)):])
	case "buildings":
		return s.readBuildings(ctx, top, towards)
	case "models":
		return s.readModels(top)
	case "controllers":
		return s.readControllers(top)
	case "site-rules":
		return s.readSiteRules(top)
	case "switches":
		return s.readSwitches(top)
	case "rollout":
		return s.readRollout(top)
	case "status":
		return s.readStatus(ctx, top)
	case "dots":
		return s.readDOTS(top)
	case "users":
		return s.readUsers(top)
	case "nacm":
		return s.readRules(top)
	}
	return nil
}

package bgp

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// NewFlowSpec returns a blocker that announces FlowSpec routes.
func NewFlowSpec(config Config) *Blocker {
	return &Blocker{planner: flowSpec{config.Communities}, daemon: &daemon{Config: config}}
}

// flowSpec plans for routers that sort routes by their matches, and stop at the
// first that fits (RFC 8955 section 5.1). So an accept is never announced, where it
// would hide other owners' routes: it is cut out of its client's later rules. And
// where a limit or a redirect would hide a drop, the drop is repeated ahead of it.
type flowSpec struct{ communities []uint32 }

func (flowSpec) Abilities() blocker.Abilities {
	return blocker.Abilities{
		Kinds:   []blocker.Kind{blocker.ACL, blocker.Request, blocker.CallHome},
		Actions: []filter.Action{filter.Drop, filter.Accept, filter.Limit, filter.Redirect},
		Fields:  filter.AllFields &^ filter.UDPLength,
	}
}

func (f flowSpec) Check(order blocker.Order) error {
	if err := f.Abilities().Check(order); err != nil {
		return err
	}
	_, refusals := f.plan([]blocker.Order{order})
	return refusals[order.ID]
}

func (flowSpec) families() []family { return bothFamilies(safiFlowSpec) }

// A job is an order that is being planned.
type job struct {
	*blocker.Order
	// cuts counts the pieces that were held against a hole.
	cuts int
}

// maxCuts bounds the time that one order takes to plan.
const maxCuts = 250_000

// A flow is one route to be.
type flow struct {
	box
	order  *job
	action filter.Action
	// community is the action on the wire.
	community []byte
}

var (
	errSplitLimit = errors.New("a rate limit must fit one FlowSpec route, since routers give each route the whole rate; " +
		"give it one destination and at most one source, and let no other rule cut into it")
	errTooIntricate = errors.New("too many earlier accepts and limits cut into it; join their prefixes")
	errSharedLimit  = errors.New("its rate limit overlaps another client's limit or redirect, and a router would apply only one of them")
)

func (f flowSpec) plan(orders []blocker.Order) (routes, blocker.Refusals) {
	refusals := blocker.Refusals{}
	var drops, diversions []flow
	var before earlier
	for i := range orders {
		order := &job{Order: &orders[i]}
		if i > 0 && orders[i-1].Client != order.Client {
			before = earlier{}
		}
		flows, after, err := before.flowsOf(order)
		if err != nil {
			refusals[order.ID] = err
			continue
		}
		before = after
		for _, fl := range flows {
			if fl.action == filter.Drop {
				drops = append(drops, fl)
			} else {
				diversions = append(diversions, fl)
			}
		}
	}
	planned, counts := routes{}, map[string]int{}
	add := func(fl flow) {
		if counts[fl.order.ID]++; counts[fl.order.ID] > maxOrderRoutes {
			refusals[fl.order.ID] = errTooManyRoutes
		}
		key := fl.key()
		attributes := append(attributesOf(key, netip.Addr{}, f.communities), attribute(optional|transitive, typeExtendedCommunities, fl.community))
		planned.add(key, fl.order.ID, attributes, fl.action == filter.Drop)
	}
	for _, drop := range drops {
		add(drop)
	}
	for i, diversion := range diversions {
		if refusals[diversion.order.ID] != nil {
			continue
		}
		flows, err := diversion.behind(drops)
		if diversion.isShared(diversions[:i], diversions[i+1:]) {
			err = errSharedLimit
		}
		if err != nil {
			refusals[diversion.order.ID] = err
			continue
		}
		for _, fl := range flows {
			add(fl)
		}
	}
	return planned, refusals
}

// isShared reports whether a limit must give way: to another client's redirect, or earlier limit.
func (fl flow) isShared(before, after []flow) bool {
	clashes := func(other flow) bool { return other.order.Client != fl.order.Client && fl.overlaps(&other.box) }
	return fl.action == filter.Limit && (slices.ContainsFunc(before, clashes) ||
		slices.ContainsFunc(after, func(other flow) bool { return other.action == filter.Redirect && clashes(other) }))
}

// behind returns a limit or a redirect, with what it takes for every drop to win over it.
func (fl flow) behind(drops []flow) ([]flow, error) {
	var hidden []box
	for i := range drops {
		if both, overlaps := drops[i].within(&fl.box); overlaps && !drops[i].precedes(&fl.box) {
			hidden = append(hidden, both)
		}
	}
	end := slices.IndexFunc(fl.ends[:], func(p netip.Prefix) bool { return !p.IsSingleIP() })
	if end < 0 && len(hidden) > 0 {
		// Between two hosts no prefix is longer, so all drops are cut out instead.
		holes := make([]box, len(drops))
		for i := range drops {
			holes[i] = drops[i].box
		}
		flows, err := fl.cut(holes)
		if fl.action == filter.Limit && len(flows) > 0 {
			// What is left might precede its client's earlier limits.
			return nil, errSplitLimit
		}
		return flows, err
	}
	flows := []flow{fl}
	for _, both := range hidden {
		ahead := []box{both}
		if both.ends == fl.ends {
			low, high := both.halves(end)
			ahead = []box{low, high}
		}
		for _, b := range ahead {
			repeated, err := flow{b, fl.order, filter.Drop, trafficRate(0)}.cut()
			if err != nil {
				return nil, err
			}
			if flows = append(flows, repeated...); len(flows) > maxOrderRoutes {
				return nil, errTooManyRoutes
			}
		}
	}
	return flows, nil
}

// cut returns the routes for what is left of a flow without the holes.
func (fl flow) cut(holes ...[]box) (flows []flow, err error) {
	pieces := []box{fl.box}
	for _, list := range holes {
		for i := range list {
			if len(pieces) == 0 || !fl.overlaps(&list[i]) {
				continue
			}
			if fl.order.cuts += len(pieces); fl.order.cuts > maxCuts {
				return nil, errTooIntricate
			}
			var rest []box
			for _, piece := range pieces {
				if rest = append(rest, piece.without(&list[i])...); len(rest) > maxOrderRoutes {
					return nil, errTooManyRoutes
				}
			}
			pieces = rest
		}
	}
	for _, piece := range pieces {
		parts, err := piece.fitted()
		if err != nil {
			return nil, err
		}
		for _, part := range parts {
			flows = append(flows, flow{part, fl.order, fl.action, fl.community})
		}
		if len(flows) > maxOrderRoutes {
			return nil, errTooManyRoutes
		}
	}
	if fl.action == filter.Limit && len(flows) > 1 {
		return nil, errSplitLimit
	}
	return flows, nil
}

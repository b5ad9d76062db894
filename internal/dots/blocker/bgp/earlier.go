package bgp

import (
	"errors"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// earlier is what a client's rules so far keep from its later ones. Drops are not
// here, since a drop wins over every other route.
type earlier struct {
	accepted, limited, redirected []box
}

// flowsOf returns the routes of a client's next order, and what comes before the one after it.
func (e earlier) flowsOf(order *job) (flows []flow, after earlier, err error) {
	count := 0
	for _, rule := range order.Rules {
		if rule.Action == filter.Limit && rule.Rate == 0 {
			rule.Action = filter.Drop
		}
		boxes, err := boxesOfRule(rule)
		if err != nil {
			return nil, e, err
		}
		if count += len(boxes); count > maxOrderRoutes {
			return nil, e, errTooManyRoutes
		}
		if rule.Action == filter.Accept {
			e.accepted = append(e.accepted, boxes...)
			continue
		}
		community, err := actionOf(rule)
		if err != nil {
			return nil, e, err
		}
		start := len(flows)
		for _, b := range boxes {
			more, err := e.leaves(flow{b, order, rule.Action, community})
			if err != nil {
				return nil, e, err
			}
			if flows = append(flows, more...); len(flows) > maxOrderRoutes {
				return nil, e, errTooManyRoutes
			}
		}
		switch added := flows[start:]; {
		case rule.Action == filter.Redirect:
			e.redirected = append(e.redirected, boxes...)
		case rule.Action == filter.Limit && len(added) > 1:
			return nil, e, errSplitLimit
		case rule.Action == filter.Limit && len(added) == 1:
			e.limited = append(e.limited, added[0].box)
		}
	}
	return flows, e, nil
}

// leaves returns the routes for the part of a flow that no earlier rule has answered.
func (e earlier) leaves(fl flow) ([]flow, error) {
	if fl.action == filter.Redirect {
		return fl.cut(e.accepted, e.limited)
	}
	if fl.action == filter.Limit {
		// A limit stays whole where the routers try the earlier ones first anyway.
		flows, err := fl.cut(e.accepted, e.redirected)
		if err == nil && len(flows) == 1 && !slices.ContainsFunc(e.limited, func(b box) bool {
			return b.overlaps(&flows[0].box) && !b.precedes(&flows[0].box)
		}) {
			return flows, nil
		}
	}
	return fl.cut(e.accepted, e.redirected, e.limited)
}

func boxesOfRule(rule filter.Rule) (boxes []box, err error) {
	if flags := rule.Match.TCPFlags; flags != nil && flags.Mask > 0xff {
		// It files routes by their text, which leaves the other bits out.
		return nil, errors.New("GoBGP tells routes apart only by the eight TCP flags from FIN to CWR")
	}
	for _, ip := range []filter.Family{filter.IPv4, filter.IPv6} {
		// RFC 8955 section 4.2.2.4: a port never matches another protocol.
		m, possible, err := blocker.WithPortsOfTCPAndUDP(rule, ip)
		if err != nil {
			return nil, err
		}
		if max(len(m.Sources), 1)*max(len(m.Destinations), 1) > maxOrderRoutes {
			return nil, errTooManyRoutes
		}
		if possible {
			boxes = append(boxes, boxesOf(m, ip)...)
		}
	}
	return boxes, nil
}

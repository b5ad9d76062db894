package gate

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/explain"
	"github.com/mudroom/mudroom/internal/service"
)

// mostFilters is how many an explanation names.
const mostFilters = 20

// Explanation is MUD's verdict on a packet, and what DOTS may take away before it.
type Explanation struct {
	service.Explanation
	// Filters are the first readable ones. Warnings names them too.
	Filters []Filter
	// HidesFilters says that the user may not read all of DOTS, whatever the packet.
	HidesFilters bool
}

// Filter is a mitigation or an ACL that fits a packet. Whether it drops that also
// rests on its blocker's place, on a rate, and on fields that a question lacks.
type Filter struct {
	ID, Party, Status string
	IsACL             bool
	// RepliesOnly says that it fits only what comes back.
	RepliesOnly bool
}

func (f Filter) String() string {
	kind, what := "mitigation", "this packet"
	if f.IsACL {
		kind = "ACL"
	}
	if f.RepliesOnly {
		what = "the replies"
	}
	return fmt.Sprintf("the DOTS %s %s (%s) may drop %s, whatever MUD's rules say", kind, f.ID, f.Status, what)
}

func (v *View) withFilters(judged service.Explanation, err error) (Explanation, error) {
	e := Explanation{Explanation: judged}
	if err != nil || !v.SpeaksDOTS() || judged.Packet.Family == acl.NonIP {
		return e, err
	}
	s := v.dotsSight()
	e.Filters = s.filtersOf(judged.Packet)
	for _, f := range e.Filters {
		e.Warnings += "warning: " + f.String() + "\n"
	}
	if e.HidesFilters = !s.isFull() || v.hidesParts() || !v.visible(mitigationPath("")) || !v.visible(aclPath("")); e.HidesFilters {
		e.Warnings += "note: a DOTS mitigation or ACL that you may not read is not counted\n"
	}
	return e, nil
}

func (s *dotsSight) filtersOf(p explain.Packet) (filters []Filter) {
	reply := p
	reply.Source, reply.Destination = p.Destination, p.Source
	var acls []dots.ACL
	registry := s.view.gate.service.DOTS().Registry()
	for _, order := range registry.Orders() {
		fitted, repliesOnly := p, !takesAway(order.Rules, p, true)
		if repliesOnly {
			if fitted = reply; !takesAway(order.Rules, reply, false) {
				continue
			}
		}
		var f Filter
		if order.Kind == blocker.ACL {
			if acls == nil {
				acls = registry.AllACLs()
			}
			f = s.aclFilter(acls, order.ID)
		} else if m, err := registry.MitigationByID(order.ID); err == nil {
			f = s.mitigationFilter(m, fitted)
		}
		if f.RepliesOnly = repliesOnly; f.ID != "" {
			if filters = append(filters, f); len(filters) == mostFilters {
				break
			}
		}
	}
	return filters
}

// aclFilter is zero if a part is hidden, since questions would find that out.
func (s *dotsSight) aclFilter(all []dots.ACL, id string) Filter {
	i := slices.IndexFunc(all, func(a dots.ACL) bool { return a.State.ID == id })
	if i < 0 || !s.view.visible(aclPath(id)) {
		return Filter{}
	}
	a := aclOf(all[i])
	if s.view.hideInACL(&a) {
		return Filter{}
	}
	return Filter{ID: id, Party: a.Party, Status: a.Status, IsACL: true}
}

// mitigationFilter is zero unless the user can see for themselves that it fits.
func (s *dotsSight) mitigationFilter(m dots.Mitigation, p explain.Packet) Filter {
	holds := func(prefixes []string, address netip.Addr) bool {
		return slices.ContainsFunc(prefixes, func(text string) bool {
			prefix, err := netip.ParsePrefix(text)
			return err == nil && prefix.Contains(address)
		})
	}
	whole := mitigationOf(m)
	shown, readable := s.mitigation(m)
	if !readable || shown.Status == "" || len(shown.Protocols) < len(whole.Protocols) || len(shown.Ports) < len(whole.Ports) ||
		!holds(shown.Targets, p.Destination.Address) || whole.CallHome && !holds(shown.Hosts, p.Source.Address) {
		return Filter{}
	}
	return Filter{ID: m.ID, Party: shown.Party, Status: shown.Status}
}

// takesAway reports whether one order's rules may drop, limit or redirect a packet.
// A test of what is not known may hold, but only a sure accept ends the search.
func takesAway(rules []filter.Rule, p explain.Packet, knowsICMP bool) bool {
	packet := filter.Packet{
		Source: p.Source.Address, Destination: p.Destination.Address, Protocol: p.Protocol,
		SourcePort: p.Source.Port, DestinationPort: p.Destination.Port, ICMPType: p.ICMPType, ICMPCode: p.ICMPCode,
	}
	for _, rule := range rules {
		if !rule.Match.Overlaps(filter.Match{Destinations: []netip.Prefix{netip.PrefixFrom(packet.Destination, packet.Destination.BitLen())}}) {
			continue
		}
		whole, possible := rule.Match.In(filter.FamilyOf(packet.Destination))
		known := whole
		known.Length, known.UDPLength, known.Fragment, known.TCPFlags = nil, nil, nil, nil
		if packet.SourcePort == explain.ClientPort {
			known.SourcePorts = withEphemeral(known.SourcePorts)
		}
		if packet.DestinationPort == explain.ClientPort {
			known.DestinationPorts = withEphemeral(known.DestinationPorts)
		}
		if !knowsICMP {
			known.ICMPTypes, known.ICMPCodes = nil, nil
		}
		switch {
		case !possible || !known.Matches(packet):
		case rule.Action != filter.Accept:
			return true
		case known.Fields() == whole.Fields():
			return false
		}
	}
	return false
}

// withEphemeral drops a test of a port that the asker left out, if a client might use one that passes.
func withEphemeral(ports filter.Ranges) filter.Ranges {
	const lowest = 1024
	if slices.ContainsFunc(ports, func(r filter.Range) bool { return r.High >= lowest }) {
		return nil
	}
	return ports
}

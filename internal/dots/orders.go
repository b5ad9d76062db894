package dots

import (
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
)

// parts returns a match for each group of destinations that share ports and protocols.
func (m *mitigation) parts() (parts []filter.Match) {
	add := func(destinations []netip.Prefix, protocols []uint8, ports filter.Ranges) {
		// A match with no destinations would hold for all.
		if len(destinations) > 0 {
			parts = append(parts, filter.Match{Destinations: destinations, Protocols: protocols, DestinationPorts: ports})
		}
	}
	for _, t := range m.Targets {
		add(slices.Concat(t.Prefixes, m.hosts(t.FQDNs...)), t.Protocols, t.Ports)
		for _, s := range t.services() {
			destinations := m.hosts(s.name)
			if s.address.IsValid() {
				destinations = []netip.Prefix{hostPrefix(s.address)}
			}
			protocols, _ := schemeDefaults(s.scheme)
			add(destinations, distinct(slices.Concat(protocols, t.Protocols)), distinct(slices.Concat(filter.Only(s.port), t.Ports)))
		}
	}
	return parts
}

func (m *mitigation) hosts(names ...string) (hosts []netip.Prefix) {
	for _, name := range names {
		for _, address := range m.Resolved[name] {
			hosts = append(hosts, hostPrefix(address))
		}
	}
	return hosts
}

func (m *mitigation) addresses() (all []netip.Prefix) {
	for _, part := range m.parts() {
		all = append(all, part.Destinations...)
	}
	return filter.Outermost(all)
}

// rules returns rules that drop, or that redirect if there is a VRF.
func (m *mitigation) rules(vrf string) (rules []filter.Rule) {
	matches := m.parts()
	if m.Head.Client.Party.CallHome {
		matches = m.fromOrigins(matches[0])
	}
	action := filter.Drop
	if vrf != "" {
		action = filter.Redirect
	}
	for _, match := range matches {
		for _, match := range byHeader(match) {
			_, in4 := match.In(filter.IPv4)
			if _, in6 := match.In(filter.IPv6); in4 || in6 {
				rules = append(rules, filter.Rule{Match: match, Action: action, VRF: vrf})
			}
		}
	}
	return rules
}

// fromOrigins never uses the source that the provider saw, which neighbours may share.
func (m *mitigation) fromOrigins(to filter.Match) (matches []filter.Match) {
	for _, origin := range m.Origins {
		if origin.Left {
			continue
		}
		match := to
		match.Sources, match.SourcePorts, match.ICMPTypes = []netip.Prefix{origin.Prefix}, origin.Ports, m.Request.Source.ICMPTypes
		matches = append(matches, match)
	}
	return matches
}

// byHeader splits a match, so that ports narrow the protocols that have them, ICMP
// types narrow ICMP, and any other protocol that was named is matched whole.
func byHeader(match filter.Match) (matches []filter.Match) {
	hasPorts, hasTypes := len(match.SourcePorts)+len(match.DestinationPorts) > 0, len(match.ICMPTypes) > 0
	if !hasPorts && !hasTypes {
		return []filter.Match{match}
	}
	other := filter.Match{Sources: match.Sources, Destinations: match.Destinations}
	ported, icmp := other, other
	ported.SourcePorts, ported.DestinationPorts, icmp.ICMPTypes = match.SourcePorts, match.DestinationPorts, match.ICMPTypes
	for _, protocol := range match.Protocols {
		switch {
		case slices.Contains(filter.PortProtocols(), protocol):
			ported.Protocols = append(ported.Protocols, protocol)
		case protocol == filter.ICMP, protocol == filter.ICMPv6:
			icmp.Protocols = append(icmp.Protocols, protocol)
		default:
			other.Protocols = append(other.Protocols, protocol)
		}
	}
	unnamed := len(match.Protocols) == 0
	if len(ported.Protocols) > 0 || unnamed && hasPorts {
		matches = append(matches, ported)
	}
	if len(icmp.Protocols) > 0 || unnamed && hasTypes {
		matches = append(matches, icmp)
	}
	if len(other.Protocols) > 0 {
		matches = append(matches, other)
	}
	return matches
}

// aclRules returns one rule for each entry, none of which reaches past the customer's prefixes.
// One entry out of scope voids them all: without one of its accepts, the rest would drop more.
func aclRules(customer *site.Customer, a ACL) ([]filter.Rule, error) {
	if customer == nil {
		return nil, Refuse(Unauthorized, "its owner is not a customer of this server")
	}
	rules := make([]filter.Rule, len(a.Entries))
	for i, entry := range a.Entries {
		rules[i] = entry.Rule
		match := &rules[i].Match
		if err := checkOwn(customer.Prefixes, match.Destinations); err != nil {
			return nil, err
		}
		if len(match.Destinations) > 0 {
			continue
		}
		// RFC 8783 section 7.2: no destination means the whole of the client's domain.
		match.Destinations = slices.DeleteFunc(slices.Clone(customer.Prefixes), func(prefix netip.Prefix) bool {
			return entry.Family != 0 && filter.FamilyOf(prefix.Addr()) != entry.Family
		})
		if len(match.Destinations) == 0 {
			return nil, Refuse(OutOfScope, "the entry %q has no destination, and you have no prefix of its family", entry.Rule.Name)
		}
	}
	return rules, nil
}

func aclOrder(customer *site.Customer, a *storedACL, rules []filter.Rule) dispatch.Order {
	return dispatch.Order{Blockers: customer.ACLBlockers, Order: blocker.Order{
		ID: a.Head.ID, Client: a.Head.Client.Key(), Party: a.Head.Client.Party.key(),
		Kind: blocker.ACL, Rank: a.Rank, Rules: rules, Interface: customer.Interface,
	}}
}

// orderFor returns an order with no rules for a record that is not to be enforced now.
func (r *Registry) orderFor(rec record) (order dispatch.Order) {
	switch rec := rec.(type) {
	case *mitigation:
		if !rec.Phase.enforced() {
			return order
		}
		client := rec.Head.Client
		order.ID, order.Client, order.Party = rec.Head.ID, client.Key(), client.Party.key()
		if customer := r.parties.customer(client.Party); customer != nil {
			order.Kind, order.Rules, order.Blockers, order.Interface = blocker.Request, rec.rules(customer.VRF), customer.RequestBlockers, customer.Interface
		} else {
			order.Kind, order.Rules, order.Blockers = blocker.CallHome, rec.rules(""), r.parties.providers[client.Party.Name].Blockers
		}
	case *storedACL:
		client := rec.Head.Client
		// RFC 8783 section 7.2: only its own client's mitigation activates an ACL.
		if rec.ACL.Activation == Immediate || rec.ACL.Activation == WhenMitigating && r.holders[client.Party][client.CUID].enforced > 0 {
			customer := r.parties.customer(client.Party)
			if rules, err := aclRules(customer, rec.ACL); err == nil {
				order = aclOrder(customer, rec, rules)
			}
		}
	}
	return order
}

// changeOrders brings the stale orders up to date.
func (r *Registry) changeOrders() {
	var put []dispatch.Order
	var remove []string
	for id := range r.staleOrders {
		old, next := r.orders[id], r.orderFor(r.live[id])
		if old.Equal(next.Order) && slices.Equal(old.Blockers, next.Blockers) {
			continue
		}
		if r.orders[id] = next; len(next.Rules) == 0 {
			delete(r.orders, id)
		}
		if r.dispatched(id) {
			next.Last = r.outcomes.of(id).Outcome
			put = append(put, next)
			if _, known := r.outcomes.fresh[id]; known && !slices.EqualFunc(old.Rules, next.Rules, filter.Rule.Equal) {
				r.outcomes.outdated[id] = true
			}
		} else if len(old.Blockers) > 0 {
			remove = append(remove, id)
			r.forgetOutcome(id)
		}
	}
	if len(put)+len(remove) > 0 {
		r.config.Dispatcher.Change(put, remove)
	}
}

// dispatched is false for a party with no blockers, since the Dispatcher would take that for all.
func (r *Registry) dispatched(id string) bool { return len(r.orders[id].Blockers) > 0 }

// Orders returns what the blockers are asked to hold, confirmed or not, in the order of blocker.Compare.
func (r *Registry) Orders() (all []blocker.Order) {
	r.lock()
	r.publish()
	for id, order := range r.orders {
		if r.dispatched(id) {
			all = append(all, order.Order)
		}
	}
	r.unlock()
	slices.SortFunc(all, blocker.Compare)
	return all
}

func (r *Registry) replaceOrders() {
	r.publish()
	var all []dispatch.Order
	for id, order := range r.orders {
		if r.dispatched(id) {
			order.Last = r.outcomes.of(id).Outcome
			all = append(all, order)
		}
	}
	r.config.Dispatcher.Replace(all)
}

// Abilities returns what a customer's ACL blockers can do. With none, ACLs are
// recorded and never enforced, and this is empty.
func (r *Registry) Abilities(party Party) blocker.Abilities {
	if customer := r.Customer(party); customer != nil && len(customer.ACLBlockers) > 0 {
		return r.config.Dispatcher.Abilities(blocker.ACL, customer.ACLBlockers)
	}
	return blocker.Abilities{}
}

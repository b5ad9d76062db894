package explain

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/flows"
	"github.com/mudroom/mudroom/internal/pipeline"
)

// replay judges each direction of each flow once.
type replay struct {
	*Judge
	table    *flows.Table
	outcome  Outcome
	things   map[hostKey]*ThingOutcome
	groups   map[groupKey]*Group
	used     map[*acl.Rule]bool
	gateways map[netip.Addr]bool
	// plain holds the policies as they are without the capture's DNS answers.
	plain map[*pipeline.Profile]acl.Policy
	// lookedUp has a name for each address that a policy's names lead to.
	lookedUp map[netip.Addr]string
}

// hostKey has a thing, or else the address of an unknown host.
type hostKey struct {
	thing *pipeline.Thing
	addr  netip.Addr
}

// Replay says what the policies would have done to a capture's flows. The Judge
// keeps the addresses that the capture shows things to use.
func (j *Judge) Replay(table *flows.Table) *Outcome {
	j.learnOwners(table)
	r := &replay{
		Judge: j, table: table, things: map[hostKey]*ThingOutcome{}, groups: map[groupKey]*Group{}, used: map[*acl.Rule]bool{},
		gateways: j.hostsIn(j.result.Site.Facts.Gateways), plain: map[*pipeline.Profile]acl.Policy{}, lookedUp: map[netip.Addr]string{},
		outcome: Outcome{Packets: table.Packets, PacketsUnread: table.Unplaced(), Flows: len(table.Flows), Things: []*ThingOutcome{}},
	}
	for _, name := range slices.Sorted(maps.Keys(j.result.Answers)) {
		for _, addr := range j.result.Answers[name].Addresses {
			r.lookedUp[addr] = cmp.Or(r.lookedUp[addr], name)
		}
	}
	for _, flow := range table.Flows {
		r.add(flow)
	}
	r.sortThings()
	r.outcome.Models = r.unusedRules()
	return &r.outcome
}

// half is one direction of a flow, and its verdict.
type half struct {
	Verdict
	flows.Count
	packet Packet
}

func (r *replay) add(flow *flows.Flow) {
	halves := r.judge(flow)
	if flow.Guessed && flow.Protocol == acl.TCP && lacksRule(halves) {
		// As in DecideEstablished, a permit is a better guess than the ports are.
		other := *flow
		other.Client, other.Server, other.Sent, other.Returned = flow.Server, flow.Client, flow.Returned, flow.Sent
		if turned := r.judge(&other); turned[0].Action == acl.Permit && turned[1].Action == acl.Permit {
			flow, halves = &other, turned
		}
	}
	var dropped, overheard *Group
	for _, h := range halves {
		if len(h.Steps) == 0 {
			r.outcome.PacketsUnconfined += h.Packets
		}
		for _, step := range h.Steps {
			r.thing(h.packet, step).Packets += h.Packets
			r.used[step.Rule] = true
		}
		if h.Action == acl.Permit {
			continue
		}
		step := h.deciding()[0]
		if dropped == nil {
			r.outcome.FlowsDropped++
			dropped = r.group(flow, h.packet, step)
		}
		dropped.add(h.Count)
		r.outcome.PacketsDropped += h.Packets
	}
	for _, h := range halves {
		if i := slices.IndexFunc(h.Steps, r.needsOverheard); i >= 0 && dropped == nil {
			if overheard == nil {
				overheard = r.group(flow, h.packet, h.Steps[i])
			}
			overheard.add(h.Count)
		}
	}
}

func (g *Group) add(count flows.Count) {
	g.Packets += count.Packets
	g.Bytes += count.Bytes
}

// judge returns the client's half and the server's. One with no packets passes.
func (r *replay) judge(flow *flows.Flow) [2]half {
	request := Packet{
		Family: familyOf(flow.Client.Address), Source: flow.Client, Destination: flow.Server,
		Protocol: flow.Protocol, ICMPType: flow.ICMPType, ICMPCode: flow.ICMPCode,
	}
	if request.Family == acl.NonIP {
		request.EtherType = flow.Ethertype
	}
	reply := request
	reply.Source, reply.Destination, reply.Reply = request.Destination, request.Source, true
	if flow.IsICMP() {
		reply.ICMPType = flow.ReturnedICMPType()
	}
	halves := [2]half{{Count: flow.Sent, packet: request}, {Count: flow.Returned, packet: reply}}
	for i := range halves {
		h := &halves[i]
		if h.Packets > 0 {
			h.Steps = slices.DeleteFunc(r.Decide(h.packet).Steps, func(s Step) bool { return s.Profile.Model == nil && r.isRouter(h.packet.own(s)) })
		}
		if !slices.ContainsFunc(h.Steps, func(s Step) bool { return s.Action == acl.Deny }) {
			h.Action = acl.Permit
		}
	}
	return halves
}

// isRouter finds a router's own address, which is no unknown host's even though
// it lies in the thing networks.
func (r *replay) isRouter(end End) bool {
	return r.gateways[end.Address] && r.byMAC[end.MAC] == nil || r.routers[end.MAC] && r.table.Claims(end.MAC, end.Address)
}

// own returns the end whose policy a step asks.
func (p Packet) own(s Step) End {
	if s.Direction == acl.FromThing {
		return p.Source
	}
	return p.Destination
}

// lacksRule reports whether a flow is dropped, and not by any deny.
func lacksRule(halves [2]half) (lacks bool) {
	for _, h := range halves {
		for _, step := range h.Steps {
			if step.Action == acl.Deny && step.Rule != nil {
				return false
			}
			lacks = lacks || step.Action == acl.Deny
		}
	}
	return lacks
}

// needsOverheard reports whether a step would deny, but for the capture's DNS answers.
func (r *replay) needsOverheard(step Step) bool {
	if len(r.table.Answers) == 0 {
		return false
	}
	policy, known := r.plain[step.Profile]
	if !known {
		policy, _ = r.result.WithoutOverheard(step.Profile).Policy()
		r.plain[step.Profile] = policy
	}
	action, _ := policy.Decide(step.Direction, step.Packet)
	return action == acl.Deny
}

func (r *replay) thing(p Packet, step Step) *ThingOutcome {
	key := hostKey{thing: step.Thing}
	if step.Thing == nil {
		key.addr = p.own(step).Address
	}
	t := r.things[key]
	if t == nil {
		t = &ThingOutcome{
			Address: key.addr, policyName: step.policyName(), Dropped: []*Group{}, Overheard: []*Group{},
			Policy: [...]string{pipeline.FromFile: "file", pipeline.Fallback: "fallback", pipeline.DenyAll: "deny"}[step.Profile.Kind],
		}
		if step.Thing != nil {
			t.Name, t.MAC, t.MUDURL = step.Thing.Name, step.Thing.MAC.String(), step.Thing.URL.String()
		}
		r.things[key], r.outcome.Things = t, append(r.outcome.Things, t)
	}
	return t
}

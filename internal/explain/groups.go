package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/flows"
)

type groupKey struct {
	thing                *ThingOutcome
	client, server       flows.End
	ethertype            uint16
	protocol, kind, code uint8
	direction            acl.Direction
	reply                bool
	rule                 *acl.Rule
}

// group counts a flow in its group, which is under the thing whose step it is.
func (r *replay) group(flow *flows.Flow, p Packet, step Step) *Group {
	key := groupKey{
		thing: r.thing(p, step), client: flow.Client, server: flow.Server, ethertype: flow.Ethertype, protocol: flow.Protocol,
		kind: flow.ICMPType, code: flow.ICMPCode, direction: step.Direction, reply: p.Reply, rule: step.Rule,
	}
	key.client.Port, key.server.Port = flow.ServicePorts()
	if p.Family != acl.NonIP {
		key.client.MAC, key.server.MAC = acl.MAC{}, acl.MAC{}
	}
	g := r.groups[key]
	if g == nil {
		g = r.newGroup(key, flow, p, step)
		if r.groups[key] = g; step.Action == acl.Deny {
			key.thing.Dropped = append(key.thing.Dropped, g)
		} else {
			key.thing.Overheard = append(key.thing.Overheard, g)
		}
	}
	g.Connections++
	g.Answered = g.Answered || flow.Answered && flow.Sent.Packets > 0
	g.OpenerGuessed = g.OpenerGuessed && flow.Guessed
	if flow.Last.After(g.Last) {
		g.Last = flow.Last.UTC()
	}
	if g.PeerName == "" {
		g.PeerName = r.peerName(flow, g.OpenedBy == "thing")
	}
	return g
}

func (r *replay) newGroup(key groupKey, flow *flows.Flow, p Packet, step Step) *Group {
	endpoint := func(e flows.End) Endpoint {
		if p.Family == acl.NonIP {
			return Endpoint{MAC: e.MAC.String()}
		}
		return Endpoint{Address: e.Address, Port: e.Port}
	}
	g := &Group{
		Protocol: acl.ProtocolName(flow.Protocol), Client: endpoint(key.client), Server: endpoint(key.server),
		OpenedBy: "peer", OpenerGuessed: true, RepliesOnly: p.Reply, First: flow.First.UTC(), Last: flow.Last.UTC(),
	}
	if (step.Direction == acl.FromThing) != p.Reply {
		g.OpenedBy = "thing"
	}
	if p.Family == acl.NonIP {
		g.Protocol = fmt.Sprintf("ether/0x%04x", flow.Ethertype)
	} else if flow.IsICMP() {
		g.ICMPType, g.ICMPCode = &flow.ICMPType, &flow.ICMPCode
	}
	if step.Rule != nil {
		g.Rule, g.Reason = step.Rule.Origin, step.reason()
	} else {
		g.Reason = fmt.Sprintf("no rule %s matches", step.Direction)
		g.Near = nearMisses(r.policies[step.Profile].Rules(step.Direction), step.Packet)
	}
	return g
}

func (r *replay) peerName(flow *flows.Flow, peerIsServer bool) string {
	peer, asked := flow.Client, ""
	if peerIsServer {
		peer, asked = flow.Server, cmp.Or(flow.DNSName, flow.ServerName)
	}
	if thing, _ := r.find(peer); thing != nil && thing.Name != "" {
		return thing.Name
	}
	return cmp.Or(asked, r.table.NameOf(peer.Address), r.lookedUp[peer.Address])
}

// harm ranks a group. What works today would break, while what nobody answers
// loses little, and least if the thing did not even ask for it.
func (g *Group) harm() int {
	switch {
	case g.Answered:
		return 3
	case g.OpenedBy == "thing":
		return 2
	}
	return 1
}

func (t *ThingOutcome) harm() int {
	if len(t.Dropped) == 0 {
		return 0
	}
	return t.Dropped[0].harm()
}

func (r *replay) sortThings() {
	worstFirst := func(a, b *Group) int { return cmp.Or(b.harm()-a.harm(), cmp.Compare(b.Packets, a.Packets)) }
	for _, t := range r.outcome.Things {
		slices.SortStableFunc(t.Dropped, worstFirst)
		slices.SortStableFunc(t.Overheard, worstFirst)
		for _, g := range t.Dropped {
			t.PacketsDropped += g.Packets
		}
	}
	slices.SortFunc(r.outcome.Things, func(a, b *ThingOutcome) int {
		return cmp.Or(b.harm()-a.harm(), cmp.Compare(b.PacketsDropped, a.PacketsDropped), strings.Compare(a.MAC, b.MAC), a.Address.Compare(b.Address))
	})
}

package service

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/explain"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/store"
)

// remedyLife is how long a drafted rule is to last.
const remedyLife = 7 * 24 * time.Hour

// Explanation says what the policies in force do with a packet.
type Explanation struct {
	// Verdict is permit or deny. Text is what mudroom explain prints.
	Verdict, Text, Warnings string
	// Packet is the one that was judged.
	Packet explain.Packet
	// Things are those whose policies were asked.
	Things []acl.MAC
	// Remedy is a draft of the narrowest site rule that makes the first thing that
	// denies the packet permit it. It is nil if no rule would.
	Remedy *SiteRule
}

// Explain judges a packet as if there were only the visible things. Its errors
// are faults in the question, and are identity.ErrInvalid.
func (s Reports) Explain(ctx context.Context, q explain.Question, v Visible) (Explanation, error) {
	things := s.thingsNamed(v, q.Source, q.Destination, q.SourceMAC, q.DestinationMAC)
	packet, err := explain.NewJudge(s.snapshotOf(things)).Read(ctx, q)
	if err != nil {
		return Explanation{}, fmt.Errorf("%w: %w", identity.ErrInvalid, err)
	}
	return s.judge(packet, q.Established, v), nil
}

// ExplainViolation judges a packet of a violation by the policies now in force.
func (s Reports) ExplainViolation(violation store.Violation, v Visible) (Explanation, error) {
	if violation.MAC != (acl.MAC{}) && !v.shows(s.things.Get(violation.MAC)) {
		return Explanation{}, fmt.Errorf("%w: %s", identity.ErrUnknownThing, violation.MAC)
	}
	if violation.Flow.Other {
		return Explanation{}, fmt.Errorf("%w: it stands for many flows, so no one packet can be judged", identity.ErrInvalid)
	}
	return s.judge(s.packetOf(violation), false, v), nil
}

func (s *Service) packetOf(violation store.Violation) explain.Packet {
	f := violation.Flow
	own := explain.End{MAC: violation.MAC, Address: violation.Address}
	peer := explain.End{MAC: f.PeerMAC, Address: f.Peer}
	p := explain.Packet{Family: acl.IPv4, Protocol: f.Protocol, ICMPType: f.ICMPType, ICMPCode: f.ICMPCode}
	switch {
	case !f.Peer.IsValid():
		p.Family, p.EtherType = acl.NonIP, f.EtherType
	case f.Peer.Is6():
		p.Family = acl.IPv6
	}
	if d := s.things.Get(violation.MAC); d != nil && !own.Address.IsValid() {
		if i := slices.IndexFunc(d.Addresses, func(a store.Address) bool { return a.Addr.BitLen() == f.Peer.BitLen() }); i >= 0 {
			own.Address = d.Addresses[i].Addr
		}
	}
	if f.Protocol == acl.TCP || f.Protocol == acl.UDP {
		own.Port, peer.Port = cmp.Or(f.ThingPort, explain.ClientPort), cmp.Or(f.PeerPort, explain.ClientPort)
	}
	if p.Source, p.Destination = own, peer; f.Direction == acl.ToThing {
		p.Source, p.Destination = peer, own
	}
	p.Reply = f.Opener == f.Direction.Reverse().Sender()
	return p
}

// judge needs only the things at the packet's ends: no other decides whether
// those are in a class.
func (s Reports) judge(p explain.Packet, established bool, v Visible) Explanation {
	var things []*store.Device
	for _, end := range []explain.End{p.Source, p.Destination} {
		things = append(things, s.things.Get(end.MAC), s.things.Owner(end.Address))
	}
	result := s.snapshotOf(slices.DeleteFunc(things, func(d *store.Device) bool { return !v.shows(d) }))
	j := explain.NewJudge(result)
	p, verdict := j.Answer(p, established)
	e := Explanation{Packet: p, Verdict: verdict.Action.String(), Text: j.Text(p, verdict), Warnings: j.Report.Text(result.Site.Path, false)}
	if v != nil {
		e.Warnings += "note: a thing that you may not read counts as an unknown host\n"
	}
	for _, step := range verdict.Steps {
		if step.Thing != nil {
			e.Things = append(e.Things, step.Thing.MAC)
		}
	}
	if i := slices.IndexFunc(verdict.Steps, func(step explain.Step) bool { return step.Action == acl.Deny }); i >= 0 {
		e.Remedy = remedy(verdict.Steps[i], s.config.Now())
	}
	return e
}

func (s Reports) snapshotOf(things []*store.Device) *pipeline.Result {
	slices.SortFunc(things, func(a, b *store.Device) int { return slices.Compare(a.MAC[:], b.MAC[:]) })
	return s.snapshot(slices.CompactFunc(things, func(a, b *store.Device) bool { return a.MAC == b.MAC }))
}

// thingsNamed returns the visible things that the ends of a question may stand for.
func (s *Service) thingsNamed(v Visible, ends ...string) (things []*store.Device) {
	var names []string
	for _, end := range ends {
		hosts := []string{end}
		if i := strings.LastIndexByte(end, ':'); i >= 0 {
			hosts = append(hosts, end[:i])
		}
		var mayBe []string
		for _, host := range hosts {
			host = strings.TrimSuffix(strings.TrimPrefix(host, "["), "]")
			if addr, err := netip.ParseAddr(host); err == nil {
				things, mayBe = append(things, s.Owner(addr)), nil
			} else if mac, err := acl.ParseMAC(host); err == nil {
				things, mayBe = append(things, s.things.Get(mac)), nil
			} else if host != "" {
				mayBe = append(mayBe, host)
			}
		}
		names = append(names, mayBe...)
	}
	if len(names) > 0 {
		// Two things show that a name is not one thing's.
		found := make([]int, len(names))
		for _, d := range s.allThings() {
			for i, name := range names {
				if found[i] < 2 && strings.EqualFold(d.Name, name) && v.shows(d) {
					things = append(things, d)
					found[i]++
				}
			}
		}
	}
	return slices.DeleteFunc(things, func(d *store.Device) bool { return !v.shows(d) })
}

// remedy is nil where a site's permit comes too late, or is not in the policy at all.
func remedy(step explain.Step, now time.Time) *SiteRule {
	p := step.Packet
	if step.Thing == nil || step.Profile.Kind != pipeline.FromFile || p.Family == acl.NonIP ||
		step.Rule != nil && (step.Rule.Footing || strings.HasPrefix(step.Rule.Origin, "site rule ")) {
		return nil
	}
	opener := cmp.Or(p.Opener, step.Direction.Sender())
	// A datagram to an ephemeral port from a lower one answers a request.
	from, to := p.ThingPort, p.PeerPort
	if step.Direction == acl.ToThing {
		from, to = to, from
	}
	if p.Protocol == acl.UDP && to == explain.ClientPort && from < to {
		opener = step.Direction.Reverse().Sender()
	}
	r := &SiteRule{
		Action: "permit", Peers: []string{p.Peer.String()}, For: []string{step.Thing.MAC.String()}, OpenedBy: "thing",
		Expires: now.Add(remedyLife).UTC().Format(time.DateOnly),
	}
	port := p.PeerPort
	if opener == acl.Peer {
		r.OpenedBy, port = "peer", p.ThingPort
	}
	switch {
	case p.Protocol == acl.TCP || p.Protocol == acl.UDP:
		r.Services = []string{fmt.Sprintf("%s/%d", acl.ProtocolName(p.Protocol), port)}
	case uint16(p.Protocol) == p.Family.ICMP():
		r.Services, r.OpenedBy = []string{"icmp"}, "either"
	default:
		r.Services, r.OpenedBy = []string{strconv.Itoa(int(p.Protocol))}, "either"
	}
	return r
}

package bgp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v4/api"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/lab"
)

func TestWithTwoDaemons(t *testing.T) {
	t.Parallel()
	p := startPair(t)
	t.Run("blackholes", p.testBlackholes)
	t.Run("FlowSpec", p.testFlowSpec)
	t.Run("many ports", p.testManyPorts)
	t.Run("other owners", p.testOtherOwners)
	t.Run("blackhole conforms", func(t *testing.T) {
		p.conforms(t, safiUnicast, func() blocker.Blocker { return smallTargets{p.blackhole(t)} })
	})
	t.Run("FlowSpec conforms", func(t *testing.T) { p.conforms(t, safiFlowSpec, func() blocker.Blocker { return p.flowSpec(t) }) })
}

// smallTargets leaves out the seeded orders that would blackhole every seeded packet.
type smallTargets struct{ *Blocker }

func (s smallTargets) Check(order blocker.Order) error {
	if slices.ContainsFunc(targetsOf(order), func(p netip.Prefix) bool { return p.Addr().BitLen()-p.Bits() > 3 }) {
		return errors.New("too wide")
	}
	return s.Blocker.Check(order)
}

func (p pair) blackhole(t *testing.T, communities ...uint32) *Blocker {
	config := p.trigger.Config
	config.Communities = communities
	b := NewBlackhole(config, Blackhole{NextHop: netip.MustParseAddr("192.0.2.254"), NextHop6: netip.MustParseAddr("100::1")})
	t.Cleanup(func() { check(t, b.Close()) })
	return b
}

func (p pair) flowSpec(t *testing.T) *Blocker {
	b := NewFlowSpec(p.trigger.Config)
	t.Cleanup(func() { check(t, b.Close()) })
	return b
}

func (p pair) conforms(t *testing.T, safi uint8, open func() blocker.Blocker) {
	blockertest.Run(t, blockertest.Rig{
		New: open,
		Verdicts: func(packets []filter.Packet) (verdicts []blockertest.Verdict) {
			router := p.router(t, safi)
			for _, packet := range packets {
				verdicts = append(verdicts, router.verdict(packet))
			}
			return verdicts
		},
		Damage: func() {
			held, err := p.trigger.read(t.Context(), bothFamilies(safi))
			check(t, err)
			for key := range held.own {
				check(t, p.trigger.withdraw(t.Context(), key))
			}
			p.expect(t, safi)
		},
	})
	p.expect(t, safi)
}

func (p pair) testBlackholes(t *testing.T) {
	b := p.blackhole(t, 65535<<16|666)
	first, second := request("1", to("192.0.2.1/32", "2001:db8:d::/48")), request("2", to("192.0.2.1/32"))
	check(t, b.Apply(t.Context(), []blocker.Order{first, second}))
	p.expect(t, safiUnicast, "192.0.2.1/32 community 65535:666, via 192.0.2.254", "2001:db8:d::/48 community 65535:666, via 100::1")
	check(t, b.Apply(t.Context(), []blocker.Order{second}))
	p.expect(t, safiUnicast, "192.0.2.1/32 community 65535:666, via 192.0.2.254")

	// Other settings take over what the old ones left, and the daemon fills in the next hop.
	b = NewBlackhole(p.trigger.Config, Blackhole{})
	defer b.Close()
	check(t, b.Apply(t.Context(), []blocker.Order{first}))
	p.expect(t, safiUnicast, "192.0.2.1/32 via 203.0.113.1", "2001:db8:d::/48 via 203.0.113.1")
	check(t, b.Apply(t.Context(), nil))
	p.expect(t, safiUnicast)
}

func (p pair) testFlowSpec(t *testing.T) {
	redirect := func(target, vrf string) filter.Rule {
		return filter.Rule{Action: filter.Redirect, VRF: vrf, Match: to(target)}
	}
	order := list("soc",
		filter.Rule{Action: filter.Drop, Match: filter.Match{
			Destinations: prefixes("192.0.2.1/32"), Sources: prefixes("198.51.100.0/24"), Protocols: []uint8{filter.TCP},
			DestinationPorts: filter.Ranges{{Low: 80, High: 80}, {Low: 8000, High: 8080}}, SourcePorts: filter.Except(53), TCPFlags: &filter.Bits{Mask: 0x02},
		}},
		filter.Rule{Action: filter.Drop, Match: filter.Match{Destinations: prefixes("192.0.2.2/32"), Fragment: &filter.Bits{Mask: filter.IsFragment}}},
		filter.Rule{Action: filter.Limit, Rate: 125_000, Match: filter.Match{
			Destinations: prefixes("2001:db8:d::/48"), ICMPTypes: filter.Only(128), ICMPCodes: filter.Only(0), Length: filter.Ranges{{Low: 1000, High: 0xffff}},
		}},
		redirect("192.0.2.3/32", "65000:100000"), redirect("192.0.2.4/32", "192.0.2.9:100"), redirect("2001:db8:e::/48", "4200000000:100"),
	)
	b := p.flowSpec(t)
	check(t, b.Apply(t.Context(), []blocker.Order{order}))
	p.expect(t, safiFlowSpec,
		"[destination: 192.0.2.1/32][source: 198.51.100.0/24][protocol: ==tcp][destination-port: ==80 >=8000&<=8080][source-port: <=52 >=54][tcp-flags: =S] rate 0",
		"[destination: 192.0.2.2/32][fragment: is-fragment+first-fragment] rate 0",
		"[destination: 192.0.2.3/32] redirect 65000:100000",
		"[destination: 192.0.2.4/32] redirect 192.0.2.9:100",
		"[destination: 2001:db8:d::/48/0][protocol: ==58][icmp-type: ==128][icmp-code: ==0][packet-length: >=1040] rate 125000",
		"[destination: 2001:db8:e::/48/0] redirect 4200000000:100")

	// What is sent must equal what is read, or each visit would send it again.
	held, err := p.trigger.read(t.Context(), b.families())
	check(t, err)
	changed, err := b.send(t.Context(), b.wanted, held)
	if check(t, err); changed {
		t.Error("routes that were in place were sent again")
	}
	check(t, b.Apply(t.Context(), nil))
	p.expect(t, safiFlowSpec)
}

func (p pair) testManyPorts(t *testing.T) {
	// With no protocol named, it is for TCP and UDP.
	m := to("192.0.2.1/32")
	for port := uint16(1000); port < 1400; port += 2 {
		m.DestinationPorts = append(m.DestinationPorts, filter.Only(port)...)
	}
	b := p.flowSpec(t)
	check(t, b.Apply(t.Context(), []blocker.Order{request("1", m)}))
	router := p.router(t, safiFlowSpec)
	for port := uint16(990); port < 1410; port++ {
		packet := filter.Packet{Source: netip.MustParseAddr("198.51.100.1"), Destination: m.Destinations[0].Addr(), Protocol: filter.UDP, DestinationPort: port}
		if got := router.verdict(packet); (got == blockertest.Dropped) != m.Matches(packet) {
			t.Fatalf("port %d: %s", port, got)
		}
	}
	check(t, b.Apply(t.Context(), nil))
}

func (p pair) testOtherOwners(t *testing.T) {
	key := routeKey{familyOf(filter.IPv4, safiUnicast), string([]byte{24, 192, 0, 2})}
	theirs := attributesOf(key, netip.MustParseAddr("203.0.113.9"), nil)
	b, orders := p.blackhole(t), []blocker.Order{request("host", to("192.0.2.1/32")), request("network", to("192.0.2.0/24", "2001:db8:d::/48"))}
	p.trigger.byHand(t, key, theirs)
	expectRefusal(t, b.Apply(t.Context(), orders), "network", "another owner's route 192.0.2.0/24")
	p.expect(t, safiUnicast, "192.0.2.0/24 via 203.0.113.9", "192.0.2.1/32 via 192.0.2.254")
	expectDrift(t, b, false)

	p.trigger.byHand(t, key, nil)
	expectDrift(t, b, true)
	check(t, b.Apply(t.Context(), orders))
	p.expect(t, safiUnicast, "192.0.2.0/24 via 192.0.2.254", "192.0.2.1/32 via 192.0.2.254", "2001:db8:d::/48 via 100::1")

	// Withdrawing ours leaves theirs for the same prefix.
	p.trigger.byHand(t, key, theirs)
	expectDrift(t, b, true)
	check(t, b.Apply(t.Context(), nil))
	p.expect(t, safiUnicast, "192.0.2.0/24 via 203.0.113.9")
	p.trigger.byHand(t, key, nil)
	p.expect(t, safiUnicast)
}

func TestADaemonForIPv4Alone(t *testing.T) {
	t.Parallel()
	s := newSpeaker(t, lab.New(t), "trigger", "global: {config: {as: 65001, router-id: 203.0.113.1}, afi-safis: [{config: {afi-safi-name: ipv4-unicast}}]}")
	s.start(t)
	b := NewBlackhole(s.Config, Blackhole{})
	defer b.Close()
	expectRefusal(t, b.Apply(t.Context(), []blocker.Order{request("1", to("2001:db8:d::/48"))}), "1", "carries ipv6-unicast")
}

func TestRoutesComeBackWithTheDaemon(t *testing.T) {
	t.Parallel()
	p := startPair(t)
	b, orders := p.flowSpec(t), []blocker.Order{request("1", to("192.0.2.1/32"))}
	const route = "[destination: 192.0.2.1/32] rate 0"
	check(t, b.Apply(t.Context(), orders))
	p.expect(t, safiFlowSpec, route)

	p.trigger.stopProgram()
	p.expect(t, safiFlowSpec)
	if _, err := b.Inspect(t.Context()); !strings.Contains(fmt.Sprint(err), "does not answer") {
		t.Fatalf("with no daemon: %v", err)
	}
	p.trigger.start(t)
	p.awaitSession(t)
	expectDrift(t, b, true)
	check(t, b.Apply(t.Context(), orders))
	p.expect(t, safiFlowSpec, route)

	// A route that reaches no router is no mitigation.
	check(t, p.trigger.call(t.Context(), func(ctx context.Context, client api.GoBgpServiceClient) error {
		_, err := client.DeletePeer(ctx, &api.DeletePeerRequest{Address: "203.0.113.2"})
		return err
	}))
	expectDrift(t, b, true)
	expectRefusal(t, b.Apply(t.Context(), orders), "1", "no established session that carries ipv4-flowspec")
	expectDrift(t, b, false)
	if b.Probe(t.Context()) == nil {
		t.Error("the probe passed with no session")
	}
}

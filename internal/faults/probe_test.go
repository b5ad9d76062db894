package faults

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/switchsim"
)

// service is the half of a conversation that does not depend on the peer.
type service struct {
	protocol uint8
	port     uint16
	opener   acl.Opener
}

func serviceOf(c campus.Conversation) service { return service{c.Protocol, c.Port, c.Opener} }

// No model has Telnet, nor a stranger for a peer.
func telnet() service { return service{acl.TCP, 23, acl.Thing} }

func strangers() []netip.Addr {
	return []netip.Addr{netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.3")}
}

// probe is the first packet of a conversation, or the reply to it.
type probe struct {
	service
	peer      netip.Addr
	direction acl.Direction
}

func (p probe) String() string {
	return fmt.Sprintf("%s/%d with %s, opened by %s, %s", acl.ProtocolName(p.protocol), p.port, p.peer, p.opener, p.direction)
}

func (p probe) packet() acl.Packet {
	const anyPort = 50000
	packet := acl.Packet{Family: acl.IPv4, Peer: p.peer, Protocol: p.protocol, ThingPort: anyPort, PeerPort: p.port}
	if p.opener == acl.Peer {
		packet.ThingPort, packet.PeerPort = p.port, anyPort
	}
	if p.peer.Is6() {
		packet.Family = acl.IPv6
	}
	if p.protocol == acl.TCP {
		packet.Opener = p.opener
	}
	return packet
}

// probesOf crosses each service that any model has, from either end, with each peer that any has, and with
// some that none has. A service among a maker's things is also tried with each thing.
func probesOf(conversations []campus.Conversation, things []*thing) (all []probe) {
	services := []service{telnet(), {acl.TCP, 23, acl.Peer}}
	peers := append(strangers(), campus.Closed().Addr(), netip.MustParseAddr("2001:db8::1"))
	seen := map[probe]bool{}
	add := func(s service, peer netip.Addr) {
		for _, p := range []probe{{s, peer, acl.FromThing}, {s, peer, acl.ToThing}} {
			if !seen[p] {
				seen[p], all = true, append(all, p)
			}
		}
	}
	for _, c := range conversations {
		services = append(services, service{c.Protocol, c.Port, acl.Thing}, service{c.Protocol, c.Port, acl.Peer})
		for _, prefix := range c.Peers {
			peers = append(peers, prefix.Addr())
			add(serviceOf(c), prefix.Addr().Prev())
			add(service{c.Protocol, c.Port + 1, c.Opener}, prefix.Addr())
		}
		if c.Maker != "" {
			for _, t := range things {
				add(serviceOf(c), t.Address)
			}
		}
	}
	for _, s := range services {
		for _, peer := range peers {
			add(s, peer)
		}
	}
	return all
}

// passing returns the probes that a stand-in lets through for a host.
func passing(probes []probe, sw *switchsim.Switch, host switchsim.Host, directions ...acl.Direction) (passed []probe) {
	for _, d := range directions {
		first, reply := sw.Rules(host, d, switchsim.SYN), sw.Rules(host, d, switchsim.ReplyACK)
		for _, p := range probes {
			if p.direction != d {
				continue
			}
			rules, packet := reply, p.packet()
			if p.opener == d.Sender() {
				rules = first
			}
			if i := slices.IndexFunc(rules, func(r acl.Rule) bool { return r.Matches(packet) }); i >= 0 && rules[i].Action == acl.Permit {
				passed = append(passed, p)
			}
		}
	}
	return passed
}

// passingRules returns the probes that a switch lets through when it is given these values of NAS-Filter-Rule.
func passingRules(probes []probe, rules string) ([]probe, error) {
	sw, err := switchsim.New("radius")
	if err != nil {
		return nil, err
	}
	host := switchsim.Host{Port: "1", MAC: acl.MAC{2}, Addresses: [2]netip.Addr{netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("2001:db8::2")}}
	if err := sw.Apply(fmt.Sprintf("# An answer\n# For %s port 1\n%s\n", host.MAC, strings.ReplaceAll(rules, "\x00", "\n"))); err != nil {
		return nil, err
	}
	return passing(probes, sw, host, acl.FromThing, acl.ToThing), nil
}

package blockertest

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// Rate is that of every seeded limit, in bytes a second. The seeded packets stay far below it.
const Rate = 125_000_000

// A source draws rules and packets from the same few values, so that they often
// meet, and often miss by one. Sources are in 198.51.100.0/24 and 2001:db8:5::/48,
// destinations in 192.0.2.0/24 and 2001:db8:d::/48.
type source struct {
	*rand.Rand
	abilities blocker.Abilities
}

func pick[T any](s source, values ...T) T { return values[s.IntN(len(values))] }

func (s source) address(family filter.Family, field filter.Fields) netip.Addr {
	last := pick[byte](s, 1, 2, 3, 4, 7, 8, 127, 128, 200, 254)
	v4, v6 := [4]byte{192, 0, 2, last}, [16]byte{0x20, 0x01, 0x0d, 0xb8, 0, 0xd, 15: last}
	if field == filter.Source {
		v4, v6[5] = [4]byte{198, 51, 100, last}, 5
	}
	if family == filter.IPv4 {
		return netip.AddrFrom4(v4)
	}
	return netip.AddrFrom16(v6)
}

func (s source) prefixes(families []filter.Family, field filter.Fields) (prefixes []netip.Prefix) {
	for _, family := range families {
		for range 1 + s.IntN(2) {
			address := s.address(family, field)
			prefixes = append(prefixes, netip.PrefixFrom(address, address.BitLen()-pick(s, 0, 0, 1, 3, 7, 8)).Masked())
		}
	}
	return prefixes
}

func (s source) value(field filter.Fields) uint16 {
	switch field {
	case filter.Length, filter.UDPLength:
		return pick[uint16](s, 80, 81, 255, 256, 1000)
	case filter.ICMPType, filter.ICMPCode:
		return pick[uint16](s, 0, 1, 8, 9, 255)
	}
	return pick[uint16](s, 0, 53, 54, 255, 256, 1023, 65535)
}

func (s source) ranges(field filter.Fields) (ranges filter.Ranges) {
	if s.IntN(4) == 0 {
		return filter.Except(s.value(field))
	}
	for range 1 + s.IntN(3) {
		a, b := s.value(field), s.value(field)
		ranges = append(ranges, filter.Range{Low: min(a, b), High: pick(s, min(a, b), max(a, b))})
	}
	return ranges
}

func (s source) bits(masks ...uint16) *filter.Bits {
	return &filter.Bits{Mask: pick(s, masks...), Any: s.IntN(2) == 0, Not: s.IntN(3) == 0}
}

func (s source) match() (m filter.Match) {
	wants := func(field filter.Fields, oneIn int) bool { return s.abilities.Fields.Has(field) && s.IntN(oneIn) == 0 }
	families := pick(s, []filter.Family{filter.IPv4}, []filter.Family{filter.IPv6}, []filter.Family{filter.IPv4, filter.IPv6})
	m.Destinations = s.prefixes(families, filter.Destination)
	if wants(filter.Source, 3) {
		m.Sources = s.prefixes(families, filter.Source)
	}
	if wants(filter.Fragment, 4) {
		m.Fragment = s.bits(1, 2, 4, 8, uint16(1+s.IntN(15)))
	}
	fields := map[filter.Fields]*filter.Ranges{
		filter.Length: &m.Length, filter.SourcePort: &m.SourcePorts, filter.DestinationPort: &m.DestinationPorts,
		filter.UDPLength: &m.UDPLength, filter.ICMPType: &m.ICMPTypes, filter.ICMPCode: &m.ICMPCodes,
	}
	protocols := pick(s, nil, []uint8{filter.TCP}, []uint8{filter.UDP}, []uint8{filter.UDP, filter.TCP}, []uint8{filter.ICMP, filter.ICMPv6}, []uint8{experimental, filter.UDP})
	candidates := []filter.Fields{filter.SourcePort, filter.DestinationPort}
	switch {
	case slices.Contains(protocols, filter.ICMP):
		candidates = []filter.Fields{filter.ICMPType, filter.ICMPCode}
	case slices.Contains(protocols, filter.TCP) && wants(filter.TCPFlags, 2):
		m.TCPFlags = s.bits(0x02, 0x10, 0x12, 0x05, 0x102)
	case slices.Contains(protocols, filter.UDP):
		candidates = append(candidates, filter.UDPLength)
	}
	for _, field := range append(candidates, filter.Length) {
		if wants(field, 3) {
			*fields[field] = s.ranges(field)
		}
	}
	// Ports with no protocol would include SCTP's, which few devices can see.
	if protocols == nil && m.Fields()&filter.TransportFields != 0 {
		protocols = []uint8{filter.TCP, filter.UDP, filter.SCTP}[:2+s.IntN(2)]
	}
	if wants(filter.Protocol, 1) {
		m.Protocols = protocols
	}
	return m
}

// experimental is a protocol with no header that a rule can read (RFC 3692).
const experimental = 253

// order makes one of three clients' orders. Its names are such as a hostile client would choose.
func (s source) order(number int) blocker.Order {
	order := blocker.Order{
		ID: fmt.Sprintf("order \"%d\"\n; end", number), Client: fmt.Sprintf("client\n%d", s.IntN(3)),
		Kind: pick(s, s.abilities.Kinds...), Rank: s.IntN(4),
	}
	for i := range 1 + s.IntN(3) {
		rule := filter.Rule{Name: fmt.Sprintf("rule %d\npermit ip any any", i), Match: s.match(), Action: pick(s, s.abilities.Actions...)}
		// Only an ACL exempts, and only a request is redirected.
		if rule.Action == filter.Redirect && order.Kind != blocker.Request || rule.Action != filter.Redirect && order.Kind != blocker.ACL {
			rule.Action = filter.Drop
		}
		switch rule.Action {
		case filter.Limit:
			rule.Rate = Rate
		case filter.Redirect:
			rule.VRF = "192.0.2.1:100"
		}
		order.Rules = append(order.Rules, rule)
	}
	return order
}

func (s source) packet() filter.Packet {
	family := pick(s, filter.IPv4, filter.IPv6)
	p := filter.Packet{
		Source: s.address(family, filter.Source), Destination: s.address(family, filter.Destination),
		Protocol: pick(s, filter.TCP, filter.TCP, filter.UDP, filter.UDP, filter.ICMP, filter.SCTP, experimental),
		Length:   s.value(filter.Length), UDPLength: s.value(filter.UDPLength),
		Fragment: pick(s, 0, 0, 0, 0, 0, filter.IsFragment|filter.FirstFragment, filter.IsFragment, filter.IsFragment|filter.LastFragment),

		SourcePort: s.value(filter.SourcePort), DestinationPort: s.value(filter.DestinationPort),
		TCPFlags: pick[uint16](s, 0, 0x02, 0x10, 0x12, 0x04, 0x11, 0x05, 0x102),
		ICMPType: uint8(s.value(filter.ICMPType)), ICMPCode: uint8(s.value(filter.ICMPCode)),
	}
	if family == filter.IPv4 {
		p.Fragment |= pick(s, 0, filter.DontFragment)
	} else if p.Protocol == filter.ICMP {
		p.Protocol = filter.ICMPv6
	}
	return p
}

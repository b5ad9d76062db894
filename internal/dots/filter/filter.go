// Package filter says which packets a DOTS rule takes away. It knows nothing of
// MUD, of the DOTS channels or of any blocker.
//
// The zero Match matches every packet. Rules never change once they are handed
// on, so goroutines may share them. Their JSON form is stored.
package filter

import (
	"net/netip"
	"slices"
)

// Protocols whose headers a Match can look into.
const (
	ICMP   uint8 = 1
	TCP    uint8 = 6
	UDP    uint8 = 17
	DCCP   uint8 = 33
	ICMPv6 uint8 = 58
	SCTP   uint8 = 132
)

// PortProtocols returns those whose ports a Match can test.
func PortProtocols() []uint8 { return []uint8{TCP, UDP, DCCP, SCTP} }

// An Action is what a rule does with the packets that it matches.
type Action string

// The actions. Each ends the search through one client's rules.
const (
	Drop Action = "drop"
	// Accept exempts a packet from the same client's later rules, and from nothing else.
	Accept Action = "accept"
	// Limit accepts up to Rule.Rate, and drops the rest.
	Limit Action = "rate-limit"
	// Redirect sends the packet into Rule.VRF.
	Redirect Action = "redirect"
)

// A Rule is a match and an action.
type Rule struct {
	// Name is the name of an ACL's entry. It is foreign text.
	Name   string `json:"name,omitempty"`
	Match  Match  `json:"match"`
	Action Action `json:"action"`
	// Rate is in bytes a second, for all that the rule matches together. Zero passes nothing.
	Rate uint64 `json:"rate,omitempty"`
	// VRF is a route target, such as 192.0.2.1:100.
	VRF string `json:"vrf,omitempty"`
}

// A Match holds if all its fields do. A list holds if it is empty or any of its
// members does. A field of the transport header holds only for a protocol that has
// it, and never for a fragment after the first.
type Match struct {
	// Sources and Destinations may mix IPv4 and IPv6.
	Sources      []netip.Prefix `json:"sources,omitempty"`
	Destinations []netip.Prefix `json:"destinations,omitempty"`
	// Protocols are those of the upper layer, past IPv6's extension headers.
	Protocols []uint8 `json:"protocols,omitempty"`
	// Length is IPv4's Total Length, or IPv6's Payload Length (RFC 8519 section 4.2).
	Length Ranges `json:"length,omitempty"`
	// Fragment tests DontFragment, IsFragment, FirstFragment and LastFragment.
	Fragment *Bits `json:"fragment,omitempty"`

	// Ports are those of TCP, UDP, DCCP and SCTP.
	SourcePorts      Ranges `json:"source_ports,omitempty"`
	DestinationPorts Ranges `json:"destination_ports,omitempty"`
	// TCPFlags tests the 12 bits that follow the data offset: FIN is 1, SYN 2.
	TCPFlags *Bits `json:"tcp_flags,omitempty"`
	// UDPLength includes the UDP header.
	UDPLength Ranges `json:"udp_length,omitempty"`
	// Types and codes are those of ICMP in IPv4, and of ICMPv6 in IPv6.
	ICMPTypes Ranges `json:"icmp_types,omitempty"`
	ICMPCodes Ranges `json:"icmp_codes,omitempty"`
}

// A Range includes both its ends.
type Range struct {
	Low  uint16 `json:"low"`
	High uint16 `json:"high"`
}

// Ranges hold a value that is in any of them. They may overlap.
type Ranges []Range

// Only returns the ranges that hold one value.
func Only(value uint16) Ranges { return Ranges{{value, value}} }

// Except returns the ranges that hold every value but one.
func Except(value uint16) Ranges {
	var others Ranges
	if value > 0 {
		others = append(others, Range{0, value - 1})
	}
	if value < 0xffff {
		others = append(others, Range{value + 1, 0xffff})
	}
	return others
}

// Bits tests a field by a mask, with the operators of RFC 8783 section 4.3.
type Bits struct {
	Mask uint16 `json:"mask"`
	// Any asks for one bit of the mask at least. Without it, all must be set.
	Any bool `json:"any,omitempty"`
	Not bool `json:"not,omitempty"`
}

// Holds reports whether a field's value passes the test.
func (b Bits) Holds(value uint16) bool {
	if b.Any {
		return (value&b.Mask != 0) != b.Not
	}
	return (value&b.Mask == b.Mask) != b.Not
}

// The bits of Match.Fragment (RFC 8783 section 4.3).
const (
	// DontFragment is never set in IPv6.
	DontFragment uint16 = 1 << iota
	// IsFragment is set in every fragment, since with it the RFC's example "discards
	// all fragments". FlowSpec's bit of that name leaves out the first.
	IsFragment
	// An atomic fragment of IPv6 is both the first and the last.
	FirstFragment
	LastFragment
)

// Equal reports whether two rules are written alike.
func (r Rule) Equal(other Rule) bool {
	a, b := r.Match, other.Match
	return r.Name == other.Name && r.Action == other.Action && r.Rate == other.Rate && r.VRF == other.VRF &&
		slices.Equal(a.Sources, b.Sources) && slices.Equal(a.Destinations, b.Destinations) &&
		slices.Equal(a.Protocols, b.Protocols) && slices.Equal(a.Length, b.Length) &&
		slices.Equal(a.SourcePorts, b.SourcePorts) && slices.Equal(a.DestinationPorts, b.DestinationPorts) &&
		slices.Equal(a.UDPLength, b.UDPLength) && slices.Equal(a.ICMPTypes, b.ICMPTypes) && slices.Equal(a.ICMPCodes, b.ICMPCodes) &&
		sameBits(a.Fragment, b.Fragment) && sameBits(a.TCPFlags, b.TCPFlags)
}

func sameBits(a, b *Bits) bool { return a == b || a != nil && b != nil && *a == *b }

package filter

import (
	"net/netip"
	"slices"
)

// A Packet is what a Match can see of one.
type Packet struct {
	Source, Destination netip.Addr
	Protocol            uint8
	// Length and Fragment are as in Match.
	Length, Fragment uint16

	SourcePort, DestinationPort uint16
	TCPFlags, UDPLength         uint16
	ICMPType, ICMPCode          uint8
}

// IsLaterFragment reports whether the packet is a fragment with no transport header.
func (p Packet) IsLaterFragment() bool { return p.Fragment&(IsFragment|FirstFragment) == IsFragment }

// Matches is the slow and obvious meaning of a match, to which each blocker is held.
func (m Match) Matches(p Packet) bool {
	visible := AllFields &^ TransportFields
	if !p.IsLaterFragment() {
		visible |= headerFields(p.Protocol, FamilyOf(p.Source))
	}
	return visible.Has(m.Fields()) &&
		anyContains(m.Sources, p.Source) && anyContains(m.Destinations, p.Destination) &&
		(len(m.Protocols) == 0 || slices.Contains(m.Protocols, p.Protocol)) &&
		m.Length.hold(p.Length) && (m.Fragment == nil || m.Fragment.Holds(p.Fragment)) &&
		m.SourcePorts.hold(p.SourcePort) && m.DestinationPorts.hold(p.DestinationPort) &&
		(m.TCPFlags == nil || m.tcpFlags().Holds(p.TCPFlags)) && m.UDPLength.hold(p.UDPLength) &&
		m.ICMPTypes.hold(uint16(p.ICMPType)) && m.ICMPCodes.hold(uint16(p.ICMPCode))
}

func anyContains(prefixes []netip.Prefix, address netip.Addr) bool {
	return len(prefixes) == 0 || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(address) })
}

func (r Ranges) hold(value uint16) bool {
	return len(r) == 0 || slices.ContainsFunc(r, func(r Range) bool { return r.Low <= value && value <= r.High })
}

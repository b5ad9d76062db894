package filter

import (
	"cmp"
	"net/netip"
	"slices"
)

// A Family is a version of IP.
type Family uint8

// The families.
const (
	IPv4 Family = 4
	IPv6 Family = 6
)

// FamilyOf returns the family of an address.
func FamilyOf(address netip.Addr) Family {
	if address.Is4() {
		return IPv4
	}
	return IPv6
}

// In returns the match as a blocker needs it for one family, or false if its
// addresses and protocols leave no packet of that family. The result has only that
// family's prefixes; it names its protocols whenever it tests a transport header;
// and its lists are sorted and free of overlap.
func (m Match) In(family Family) (Match, bool) {
	asked := m.Fields()
	m.Sources, m.Destinations = prefixesIn(m.Sources, family), prefixesIn(m.Destinations, family)
	m.Protocols = slices.Compact(slices.Sorted(slices.Values(m.Protocols)))
	if asked&TransportFields != 0 {
		asked |= Protocol
		m.Protocols = slices.DeleteFunc([]uint8{ICMP, TCP, UDP, DCCP, ICMPv6, SCTP}, func(protocol uint8) bool {
			return !headerFields(protocol, family).Has(asked&TransportFields) ||
				len(m.Protocols) > 0 && !slices.Contains(m.Protocols, protocol)
		})
	}
	for _, ranges := range []*Ranges{&m.Length, &m.SourcePorts, &m.DestinationPorts, &m.UDPLength} {
		*ranges = ranges.merged(0xffff)
	}
	m.ICMPTypes, m.ICMPCodes = m.ICMPTypes.merged(0xff), m.ICMPCodes.merged(0xff)
	m.TCPFlags = m.tcpFlags()
	// A list that has become empty would match everything.
	return m, m.Fields() == asked
}

// tcpFlags leaves the data offset out of the mask (RFC 8783 section 4.3).
func (m Match) tcpFlags() *Bits {
	if m.TCPFlags == nil {
		return nil
	}
	return &Bits{Mask: m.TCPFlags.Mask & 0x0fff, Any: m.TCPFlags.Any, Not: m.TCPFlags.Not}
}

// headerFields returns the fields that a protocol's header has.
func headerFields(protocol uint8, family Family) Fields {
	switch {
	case protocol == TCP:
		return SourcePort | DestinationPort | TCPFlags
	case protocol == UDP:
		return SourcePort | DestinationPort | UDPLength
	case protocol == DCCP, protocol == SCTP:
		return SourcePort | DestinationPort
	case protocol == ICMP && family == IPv4, protocol == ICMPv6 && family == IPv6:
		return ICMPType | ICMPCode
	}
	return 0
}

func prefixesIn(prefixes []netip.Prefix, family Family) []netip.Prefix {
	var masked []netip.Prefix
	for _, prefix := range prefixes {
		if prefix.IsValid() && FamilyOf(prefix.Addr()) == family {
			masked = append(masked, prefix.Masked())
		}
	}
	return Outermost(masked)
}

// Outermost returns masked prefixes in order, without those that lie in another.
func Outermost(prefixes []netip.Prefix) (kept []netip.Prefix) {
	sorted := slices.Clone(prefixes)
	slices.SortFunc(sorted, netip.Prefix.Compare)
	for _, prefix := range sorted {
		if len(kept) == 0 || !kept[len(kept)-1].Contains(prefix.Addr()) {
			kept = append(kept, prefix)
		}
	}
	return kept
}

func (r Ranges) merged(highest uint16) Ranges {
	var merged Ranges
	for _, next := range slices.SortedFunc(slices.Values(r), func(a, b Range) int { return cmp.Compare(a.Low, b.Low) }) {
		next.High = min(next.High, highest)
		switch last := len(merged) - 1; {
		case next.Low > next.High:
		case last >= 0 && int(next.Low) <= int(merged[last].High)+1:
			merged[last].High = max(merged[last].High, next.High)
		default:
			merged = append(merged, next)
		}
	}
	return merged
}

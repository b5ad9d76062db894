package filter

import (
	"net/netip"
	"slices"
)

// Overlaps is false only if no packet matches both. It compares field by field.
func (m Match) Overlaps(other Match) bool {
	meet := func(a, b Range) bool { return a.Low <= b.High && b.Low <= a.High }
	return somePair(m.Sources, other.Sources, netip.Prefix.Overlaps) && somePair(m.Destinations, other.Destinations, netip.Prefix.Overlaps) &&
		somePair(m.Protocols, other.Protocols, sameProtocol) && somePair(m.Length, other.Length, meet) &&
		somePair(m.SourcePorts, other.SourcePorts, meet) && somePair(m.DestinationPorts, other.DestinationPorts, meet) &&
		somePair(m.UDPLength, other.UDPLength, meet) && somePair(m.ICMPTypes, other.ICMPTypes, meet) && somePair(m.ICMPCodes, other.ICMPCodes, meet)
}

// Covers is true only if m matches every packet that other does. It compares field by field.
func (m Match) Covers(other Match) bool {
	holds := func(a, b Range) bool { return a.Low <= b.Low && b.High <= a.High }
	contains := func(a, b netip.Prefix) bool { return a.Bits() <= b.Bits() && a.Contains(b.Addr()) }
	return eachIn(m.Sources, other.Sources, contains) && eachIn(m.Destinations, other.Destinations, contains) &&
		eachIn(m.Protocols, other.Protocols, sameProtocol) && eachIn(m.Length, other.Length, holds) &&
		eachIn(m.SourcePorts, other.SourcePorts, holds) && eachIn(m.DestinationPorts, other.DestinationPorts, holds) &&
		eachIn(m.UDPLength, other.UDPLength, holds) && eachIn(m.ICMPTypes, other.ICMPTypes, holds) && eachIn(m.ICMPCodes, other.ICMPCodes, holds) &&
		(m.Fragment == nil || sameBits(m.Fragment, other.Fragment)) && (m.TCPFlags == nil || sameBits(m.TCPFlags, other.TCPFlags))
}

func sameProtocol(a, b uint8) bool { return a == b }

// somePair and eachIn take an empty list for every value, as a Match does.
func somePair[T any](a, b []T, meet func(T, T) bool) bool {
	return len(a) == 0 || len(b) == 0 || slices.ContainsFunc(a, func(x T) bool {
		return slices.ContainsFunc(b, func(y T) bool { return meet(x, y) })
	})
}

func eachIn[T any](outer, inner []T, holds func(T, T) bool) bool {
	return len(outer) == 0 || len(inner) > 0 && !slices.ContainsFunc(inner, func(y T) bool {
		return !slices.ContainsFunc(outer, func(x T) bool { return holds(x, y) })
	})
}

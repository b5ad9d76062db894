package bgp

import (
	"net/netip"
	"slices"

	"go4.org/netipx"

	"github.com/mudroom/mudroom/internal/dots/filter"
)

// A box is a set of packets that one FlowSpec route can match. It is never
// empty, and the lists in it never change.
type box struct {
	// ends are the destination and the source.
	ends [2]netip.Prefix
	// numbers holds the values that each field may have, sorted and apart.
	numbers   [numberFields]filter.Ranges
	fragments fragmentSet
	// flags are tests of TCP's, which must all hold. None follows from those before it.
	flags []filter.Bits
}

const (
	destination = iota
	source
)

// The fields that hold a number.
const (
	protocol = iota
	length
	destinationPort
	sourcePort
	icmpType
	icmpCode
	numberFields
)

func highest(field int) uint16 {
	if field == protocol || field == icmpType || field == icmpCode {
		return 0xff
	}
	return 0xffff
}

// boxesOf takes a match in the form of Match.In, and returns a box for each pair of its prefixes.
func boxesOf(m filter.Match, ip filter.Family) (boxes []box) {
	everywhere := netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	if ip == filter.IPv6 {
		everywhere = netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	b := box{ends: [2]netip.Prefix{everywhere, everywhere}}
	b.numbers = [...]filter.Ranges{rangesOf(m.Protocols), m.Length, m.DestinationPorts, m.SourcePorts, m.ICMPTypes, m.ICMPCodes}
	for field, values := range b.numbers {
		if len(values) == 0 {
			b.numbers[field] = filter.Ranges{{High: highest(field)}}
		}
	}
	b.fragments = fragmentsOf(m, ip)
	if b.fragments == 0 || m.TCPFlags != nil && !b.require(*m.TCPFlags) {
		return nil
	}
	prefixes := [2][]netip.Prefix{m.Destinations, m.Sources}
	for end := range prefixes {
		if len(prefixes[end]) == 0 {
			prefixes[end] = []netip.Prefix{everywhere}
		}
	}
	for _, to := range prefixes[destination] {
		for _, from := range prefixes[source] {
			b.ends = [2]netip.Prefix{to, from}
			boxes = append(boxes, b)
		}
	}
	return boxes
}

func rangesOf(sorted []uint8) (ranges filter.Ranges) {
	for _, value := range sorted {
		ranges = append(ranges, filter.Range{Low: uint16(value), High: uint16(value)})
	}
	return ranges
}

func (b *box) family() filter.Family { return filter.FamilyOf(b.ends[destination].Addr()) }

// require narrows the box by a test of TCP's flags, and reports whether any packet is left.
func (b *box) require(test filter.Bits) bool {
	var passes, fails bool
	for value := range uint16(0x100) {
		if !slices.ContainsFunc(b.flags, func(earlier filter.Bits) bool { return !earlier.Holds(value) }) {
			passes, fails = passes || test.Holds(value), fails || !test.Holds(value)
		}
	}
	if passes && fails {
		b.flags = append(slices.Clip(b.flags), test)
	}
	return passes
}

// within returns the packets that are in both boxes, if there are any.
func (b box) within(other *box) (box, bool) {
	for end, prefix := range other.ends {
		if !prefix.Overlaps(b.ends[end]) {
			return b, false
		}
		if prefix.Bits() > b.ends[end].Bits() {
			b.ends[end] = prefix
		}
	}
	for field := range b.numbers {
		if b.numbers[field] = common(b.numbers[field], other.numbers[field]); len(b.numbers[field]) == 0 {
			return b, false
		}
	}
	for _, test := range other.flags {
		if !b.require(test) {
			return b, false
		}
	}
	b.fragments &= other.fragments
	return b, b.fragments != 0
}

func (b box) overlaps(other *box) bool {
	_, overlaps := b.within(other)
	return overlaps
}

// without returns the rest of the box, in pieces that do not overlap. It cuts by
// protocol and fragment before it cuts by a field that only some packets have.
func (b box) without(other *box) (pieces []box) {
	if !b.overlaps(other) {
		return []box{b}
	}
	for end, prefix := range other.ends {
		for b.ends[end].Bits() < prefix.Bits() {
			inside, outside := b.halves(end)
			if !inside.ends[end].Overlaps(prefix) {
				inside, outside = outside, inside
			}
			b, pieces = inside, append(pieces, outside)
		}
	}
	cutByNumbers := func(fields ...int) {
		for _, field := range fields {
			outside := b
			if outside.numbers[field] = common(b.numbers[field], allBut(other.numbers[field])); len(outside.numbers[field]) > 0 {
				pieces = append(pieces, outside)
			}
			b.numbers[field] = common(b.numbers[field], other.numbers[field])
		}
	}
	cutByNumbers(protocol, length)
	if outside := b; b.fragments&^other.fragments != 0 {
		outside.fragments &^= other.fragments
		b.fragments, pieces = b.fragments&other.fragments, append(pieces, outside)
	}
	for _, test := range other.flags {
		if outside := b; outside.require(filter.Bits{Mask: test.Mask, Any: test.Any, Not: !test.Not}) {
			pieces = append(pieces, outside)
		}
		b.require(test)
	}
	cutByNumbers(destinationPort, sourcePort, icmpType, icmpCode)
	return pieces
}

// halves splits the box at an end that is more than one address.
func (b box) halves(end int) (low, high box) {
	low, high = b, b
	prefix := b.ends[end]
	low.ends[end] = netip.PrefixFrom(prefix.Addr(), prefix.Bits()+1)
	high.ends[end] = netip.PrefixFrom(netipx.PrefixLastIP(prefix), prefix.Bits()+1).Masked()
	return low, high
}

func common(a, b filter.Ranges) (both filter.Ranges) {
	for len(a) > 0 && len(b) > 0 {
		if low, high := max(a[0].Low, b[0].Low), min(a[0].High, b[0].High); low <= high {
			both = append(both, filter.Range{Low: low, High: high})
		}
		if a[0].High < b[0].High {
			a = a[1:]
		} else {
			b = b[1:]
		}
	}
	return both
}

func allBut(ranges filter.Ranges) (others filter.Ranges) {
	next := 0
	for _, r := range ranges {
		if int(r.Low) > next {
			others = append(others, filter.Range{Low: uint16(next), High: r.Low - 1})
		}
		next = int(r.High) + 1
	}
	if next <= 0xffff {
		others = append(others, filter.Range{Low: uint16(next), High: 0xffff})
	}
	return others
}

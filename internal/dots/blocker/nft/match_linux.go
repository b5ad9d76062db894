package nft

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// A test is a run of a rule's expressions, encoded, so that tests join with +.
type test = string

// A choice holds if any of its tests does. Sets would make a match one rule, but
// each costs the kernel far more to make than a rule does.
type choice []test

const (
	register = unix.NFT_REG_1
	// rangesPerTest keeps a rule with every field within the kernel's 128 expressions.
	rangesPerTest = 8
)

func families() []filter.Family { return []filter.Family{filter.IPv4, filter.IPv6} }

// countLines returns how many kernel rules a match takes, or some number past maxLines.
func countLines(match filter.Match) (lines int) {
	for _, family := range families() {
		if m, possible := match.In(family); possible {
			product := max(1, len(m.Destinations))
			for _, c := range choices(m, family) {
				product = min(product*len(c), maxLines+1)
			}
			lines += product
		}
	}
	return lines
}

// expand returns the tests of which one must hold for all the choices to.
func expand(choices []choice) []test {
	if slices.ContainsFunc(choices, func(c choice) bool { return len(c) == 0 }) {
		return nil
	}
	all := []test{""}
	for _, c := range choices {
		var longer []test
		for _, head := range all {
			for _, tail := range c {
				longer = append(longer, head+tail)
			}
		}
		all = longer
	}
	return all
}

// choices returns what must hold of a packet besides its family and destination.
func choices(m filter.Match, family filter.Family) []choice {
	sources := choice{""}
	if len(m.Sources) > 0 {
		sources = nil
	}
	for _, prefix := range m.Sources {
		sources = append(sources, inPrefix(loadSource(family), prefix))
	}
	var protocols filter.Ranges
	for _, protocol := range m.Protocols {
		if last := len(protocols) - 1; last >= 0 && protocols[last].High+1 == uint16(protocol) {
			protocols[last].High++
		} else {
			protocols = append(protocols, filter.Only(uint16(protocol))...)
		}
	}
	length := network(2, 2)
	if family == filter.IPv6 {
		length = network(4, 2)
	}
	all := []choice{
		sources, within(length, 2, m.Length), fragments(m, family),
		within(&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: register}, 1, protocols),
		within(transport(0, 2), 2, m.SourcePorts), within(transport(2, 2), 2, m.DestinationPorts), within(transport(4, 2), 2, m.UDPLength),
		within(transport(0, 1), 1, m.ICMPTypes), within(transport(1, 1), 1, m.ICMPCodes),
	}
	if flags := m.TCPFlags; flags != nil && flags.Any {
		all = append(all, choice{anySet(transport(12, 2), flags.Mask, !flags.Not)})
	} else if flags != nil {
		all = append(all, choice{masked(transport(12, 2), short(flags.Mask), short(flags.Mask), !flags.Not)})
	}
	return all
}

// fragments also keeps tests of the transport header from later fragments, whose
// data some kernels would read as that header.
func fragments(m filter.Match, family filter.Family) (c choice) {
	const dontFragment = 0x4000
	var field expr.Any = network(6, 2)
	offset, more := uint16(0x1fff), uint16(0x2000)
	needsHeader := m.Fields()&filter.TransportFields != 0
	if m.Fragment == nil && !needsHeader {
		return choice{""}
	}
	holds := func(bits uint16) bool { return m.Fragment == nil || m.Fragment.Holds(bits) }
	var alone uint16
	if family == filter.IPv6 {
		field = &expr.Exthdr{DestRegister: register, Type: unix.IPPROTO_FRAGMENT, Offset: 2, Len: 2}
		offset, more, alone = 0xfff8, 1, filter.IsFragment|filter.FirstFragment|filter.LastFragment
		if holds(0) {
			c = choice{nfnetlink.Expressions(
				&expr.Exthdr{DestRegister: register, Type: unix.IPPROTO_FRAGMENT, Len: 1, Flags: unix.NFT_EXTHDR_F_PRESENT}, compare(true, 0))}
		}
	}
	if m.Fragment == nil {
		return append(c, anySet(field, offset, false))
	}
	for _, place := range []struct {
		bits        uint16
		later, more bool
	}{
		{alone, false, false},
		{filter.IsFragment | filter.FirstFragment, false, true},
		{filter.IsFragment, true, true},
		{filter.IsFragment | filter.LastFragment, true, false},
	} {
		there := anySet(field, offset, place.later) + anySet(field, more, place.more)
		without, with := holds(place.bits), holds(place.bits|filter.DontFragment)
		switch {
		case place.later && needsHeader:
		case family == filter.IPv4 && with != without:
			c = append(c, there+anySet(field, dontFragment, with))
		case without:
			c = append(c, there)
		}
	}
	return c
}

// within tests several sorted ranges at once, as their span less the gaps.
func within(load expr.Any, size int, ranges filter.Ranges) (c choice) {
	if len(ranges) == 0 {
		return choice{""}
	}
	between := func(inside bool, low, high uint16) test {
		from, to := short(low)[2-size:], short(high)[2-size:]
		if low == high {
			return nfnetlink.Expressions(load, compare(inside, from...))
		}
		return nfnetlink.Expressions(load, &expr.Range{Op: operator(inside), Register: register, FromData: from, ToData: to})
	}
	for some := range slices.Chunk(ranges, rangesPerTest) {
		t := between(true, some[0].Low, some[len(some)-1].High)
		for i, next := range some[1:] {
			t += between(false, some[i].High+1, next.Low-1)
		}
		c = append(c, t)
	}
	return c
}

func inFamily(family filter.Family) test {
	number := byte(unix.NFPROTO_IPV4)
	if family == filter.IPv6 {
		number = unix.NFPROTO_IPV6
	}
	return nfnetlink.Expressions(&expr.Meta{Key: expr.MetaKeyNFPROTO, Register: register}, compare(true, number))
}

func loadSource(family filter.Family) expr.Any {
	if family == filter.IPv4 {
		return network(12, 4)
	}
	return network(8, 16)
}

// sentTo tests the family too.
func sentTo(prefix netip.Prefix) test {
	if prefix.Addr().Is4() {
		return inFamily(filter.IPv4) + inPrefix(network(16, 4), prefix)
	}
	return inFamily(filter.IPv6) + inPrefix(network(24, 16), prefix)
}

func inPrefix(load expr.Any, prefix netip.Prefix) test {
	switch address := prefix.Addr(); {
	case prefix.Bits() == 0:
		return ""
	case prefix.IsSingleIP():
		return nfnetlink.Expressions(load, compare(true, address.AsSlice()...))
	default:
		return masked(load, net.CIDRMask(prefix.Bits(), address.BitLen()), address.AsSlice(), true)
	}
}

func anySet(load expr.Any, mask uint16, wanted bool) test {
	return masked(load, short(mask), short(0), !wanted)
}

func masked(load expr.Any, mask, value []byte, equal bool) test {
	and := &expr.Bitwise{SourceRegister: register, DestRegister: register, Len: uint32(len(mask)), Mask: mask, Xor: make([]byte, len(mask))}
	return nfnetlink.Expressions(load, and, compare(equal, value...))
}

func compare(equal bool, value ...byte) expr.Any {
	return &expr.Cmp{Op: operator(equal), Register: register, Data: value}
}

func operator(equal bool) expr.CmpOp {
	if equal {
		return expr.CmpOpEq
	}
	return expr.CmpOpNeq
}

func network(offset, size uint32) *expr.Payload {
	return &expr.Payload{Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: size, DestRegister: register}
}

func transport(offset, size uint32) *expr.Payload {
	return &expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: size, DestRegister: register}
}

func short(value uint16) []byte { return binary.BigEndian.AppendUint16(nil, value) }

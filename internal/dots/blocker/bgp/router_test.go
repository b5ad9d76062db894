package bgp

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// A router is the slow and obvious meaning of routes in their wire form.
type router []wireRoute

type wireRoute struct {
	ipv6 bool
	// A blackhole is read as a route with only a destination.
	parts   []part
	verdict blockertest.Verdict
}

type part struct {
	code   byte
	prefix netip.Prefix
	terms  []byte
}

func readPrefix(bits byte, data []byte, ipv6 bool) (netip.Prefix, []byte) {
	address, size := make([]byte, map[bool]int{false: 4, true: 16}[ipv6]), (int(bits)+7)/8
	copy(address, data[:size])
	addr, _ := netip.AddrFromSlice(address)
	return netip.PrefixFrom(addr, int(bits)), data[size:]
}

func readRoute(key routeKey, attributes [][]byte) wireRoute {
	r, data := wireRoute{ipv6: key.family.afi == 2, verdict: blockertest.Dropped}, []byte(key.nlri)
	if key.family.safi == safiUnicast {
		prefix, _ := readPrefix(data[0], data[1:], r.ipv6)
		r.parts = []part{{code: 1, prefix: prefix}}
		return r
	}
	for data = data[1:]; len(data) > 0; {
		p := part{code: data[0]}
		switch data = data[1:]; {
		case p.code <= 2 && r.ipv6:
			p.prefix, data = readPrefix(data[0], data[2:], true)
		case p.code <= 2:
			p.prefix, data = readPrefix(data[0], data[1:], false)
		default:
			for last := false; !last; {
				size := 1 + 1<<(data[0]>>4&3)
				last, p.terms, data = data[0]&0x80 != 0, append(p.terms, data[:size]...), data[size:]
			}
		}
		r.parts = append(r.parts, p)
	}
	switch action := attributes[slices.IndexFunc(attributes, func(a []byte) bool { return a[1] == 16 })][3:]; {
	case action[1] == 8:
		r.verdict = blockertest.Redirected
	case binary.BigEndian.Uint32(action[4:]) != 0:
		r.verdict = blockertest.Limited
	}
	return r
}

// compareRoutes follows RFC 8955 section 5.1, for routes that match the same packet.
func compareRoutes(a, b wireRoute) int {
	for i := range min(len(a.parts), len(b.parts)) {
		x, y := a.parts[i], b.parts[i]
		shared := min(len(x.terms), len(y.terms))
		if by := cmp.Or(cmp.Compare(x.code, y.code), cmp.Compare(y.prefix.Bits(), x.prefix.Bits()),
			bytes.Compare(x.terms[:shared], y.terms[:shared]), cmp.Compare(len(y.terms), len(x.terms))); by != 0 {
			return by
		}
	}
	return cmp.Compare(len(b.parts), len(a.parts))
}

func (routes router) verdict(p filter.Packet) blockertest.Verdict {
	var first *wireRoute
	for i, r := range routes {
		matches := r.ipv6 == p.Source.Is6() && !slices.ContainsFunc(r.parts, func(c part) bool { return !c.matches(p) })
		if matches && (first == nil || compareRoutes(r, *first) < 0) {
			first = &routes[i]
		}
	}
	if first == nil {
		return blockertest.Pass
	}
	return first.verdict
}

func (c part) matches(p filter.Packet) bool {
	carries := func(protocols ...uint8) bool { return !p.IsLaterFragment() && slices.Contains(protocols, p.Protocol) }
	icmp, header, fragment := filter.ICMP, uint64(0), uint64(p.Fragment)
	if p.Source.Is6() {
		icmp, header = filter.ICMPv6, 40
	}
	if !p.IsLaterFragment() {
		fragment &^= 2
	}
	switch c.code {
	case 1:
		return c.prefix.Contains(p.Destination)
	case 2:
		return c.prefix.Contains(p.Source)
	case 3:
		return c.holds(uint64(p.Protocol))
	case 5:
		return carries(filter.TCP, filter.UDP) && c.holds(uint64(p.DestinationPort))
	case 6:
		return carries(filter.TCP, filter.UDP) && c.holds(uint64(p.SourcePort))
	case 7:
		return carries(icmp) && c.holds(uint64(p.ICMPType))
	case 8:
		return carries(icmp) && c.holds(uint64(p.ICMPCode))
	case 9:
		return carries(filter.TCP) && c.holds(uint64(p.TCPFlags))
	case 10:
		return c.holds(uint64(p.Length) + header)
	}
	return c.code == 12 && c.holds(fragment)
}

func (c part) holds(seen uint64) bool {
	var earlier, current bool
	for terms := c.terms; len(terms) > 0; {
		op, size, value := terms[0], 1<<(terms[0]>>4&3), uint64(0)
		for _, b := range terms[1 : 1+size] {
			value = value<<8 | uint64(b)
		}
		terms = terms[1+size:]
		result := op&4 != 0 && seen < value || op&2 != 0 && seen > value || op&1 != 0 && seen == value
		if c.code == 9 || c.code == 12 {
			result = (op&1 != 0 && seen&value == value || op&1 == 0 && seen&value != 0) != (op&2 != 0)
		}
		if op&0x40 != 0 {
			current = current && result
		} else {
			earlier, current = earlier || current, result
		}
	}
	return earlier || current
}

package data

import (
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// entryOf reads an entry of an ACL whose type names the family given, or 0.
func entryOf(at yangdata.Path, family filter.Family) (dots.Entry, error) {
	entry := at.Last()
	rule := filter.Rule{Name: entry.Get("name")}
	if err := readAction(&rule, at); err != nil {
		return dots.Entry{}, err
	}
	m := matcher{match: &rule.Match, family: family}
	err := m.read(at.With(entry.Child("matches")))
	return dots.Entry{Rule: rule, Family: m.family}, err
}

func readAction(rule *filter.Rule, at yangdata.Path) error {
	actions := at.Last().Child("actions")
	forwarding, rate := actions.Get("forwarding"), actions.Get("rate-limit")
	whole, _, _ := strings.Cut(rate, ".")
	var err error
	switch {
	case forwarding == "":
		return missing(at, "an entry must have actions, with forwarding set to accept or drop")
	case rate == "" && forwarding == dropIdentity:
		rule.Action = filter.Drop
	case rate == "":
		rule.Action = filter.Accept
	case forwarding == dropIdentity:
		return invalid(at, "rate-limit goes with accept, not with drop")
	default:
		// Blockers count whole bytes.
		rule.Action = filter.Limit
		if rule.Rate, err = strconv.ParseUint(whole, 10, 64); err != nil || rule.Rate == 0 && rate != "0.00" {
			return invalid(at, "rate-limit is in bytes a second, and must be 0, or at least 1, not %s", rate)
		}
	}
	return nil
}

// matcher fills in a match from the headers that an entry names.
type matcher struct {
	match  *filter.Match
	family filter.Family
}

func (m *matcher) read(at yangdata.Path) error {
	matches := at.Last()
	// The family decides which ICMP is meant, so the IP header comes first.
	for _, name := range []string{"ipv4", "ipv6", "tcp", "udp", "icmp"} {
		if header := matches.Child(name); header != nil {
			if err := m.readHeader(at.With(header)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *matcher) readHeader(at yangdata.Path) (err error) {
	switch at.Last().Schema.Name {
	case "ipv4":
		err = m.needFamily(at, filter.IPv4)
	case "ipv6":
		err = m.needFamily(at, filter.IPv6)
	case "tcp":
		err = m.needProtocol(at, filter.TCP)
	case "udp":
		err = m.needProtocol(at, filter.UDP)
	case "icmp":
		err = m.needICMP(at)
	}
	for _, field := range at.Last().Children {
		if err == nil {
			err = m.readField(at.With(field))
		}
	}
	return err
}

func (m *matcher) needFamily(at yangdata.Path, family filter.Family) error {
	if m.family != 0 && m.family != family {
		return invalid(at, "an ACL whose type is for IPv%d cannot match on IPv%d; change its type, or leave that out", m.family, family)
	}
	m.family = family
	return nil
}

func (m *matcher) needProtocol(at yangdata.Path, protocol uint8) error {
	if named := m.match.Protocols; len(named) > 0 && named[0] != protocol {
		return invalid(at, "%s is protocol %d here, and the entry has protocol %d, so it would match nothing", at.Last().Schema.Name, protocol, named[0])
	}
	m.match.Protocols = []uint8{protocol}
	return nil
}

// needICMP takes the version from the IP match or the ACL's type (RFC 8783 §4.2).
func (m *matcher) needICMP(at yangdata.Path) error {
	switch m.family {
	case filter.IPv4:
		return m.needProtocol(at, filter.ICMP)
	case filter.IPv6:
		return m.needProtocol(at, filter.ICMPv6)
	}
	if len(at.Last().Children) > 0 {
		return missing(at, "ICMP and ICMPv6 number their messages differently; give the ACL a type, or the entry a match on ipv4 or ipv6")
	}
	m.match.Protocols = []uint8{filter.ICMP, filter.ICMPv6}
	return nil
}

func (m *matcher) readField(at yangdata.Path) (err error) {
	field, header := at.Last(), at[len(at)-2].Schema.Name
	switch name := field.Schema.Name; name {
	case "source-ipv4-network", "source-ipv6-network":
		m.match.Sources = []netip.Prefix{netip.MustParsePrefix(field.Value)}
	case "destination-ipv4-network", "destination-ipv6-network":
		m.match.Destinations = []netip.Prefix{netip.MustParsePrefix(field.Value)}
	case "protocol":
		m.match.Protocols = []uint8{number[uint8](field.Value)}
	case "length":
		if length := filter.Only(number[uint16](field.Value)); header == "udp" {
			m.match.UDPLength = length
		} else {
			m.match.Length = length
		}
	case "fragment":
		m.match.Fragment, err = fragmentOf(at, m.family)
	case "source-port-range-or-operator":
		m.match.SourcePorts, err = portsOf(at)
	case "destination-port-range-or-operator":
		m.match.DestinationPorts, err = portsOf(at)
	case "flags-bitmask":
		// The four bits of the data offset take no part (RFC 8783 §4.3).
		m.match.TCPFlags, err = bitsOf(at, number[uint16](field.Get("bitmask"))&0xfff)
	case "type":
		m.match.ICMPTypes = filter.Only(number[uint16](field.Value))
	case "code":
		m.match.ICMPCodes = filter.Only(number[uint16](field.Value))
	case "flags":
		err = unknown(at, "no blocker matches on %s flags; use fragment under ipv4, or flags-bitmask under tcp", header)
	default:
		err = unknown(at, "no blocker matches on %s %s; leave it out, and see capabilities for the fields that there are", header, name)
	}
	return err
}

func portsOf(at yangdata.Path) (filter.Ranges, error) {
	n := at.Last()
	if n.Get("port") == "" {
		if n.Get("lower-port") == "" || n.Get("upper-port") == "" {
			return nil, missing(at, "%s must have port, or both lower-port and upper-port", n.Schema.Name)
		}
		span, err := portRangeOf(at)
		return filter.Ranges{span}, err
	}
	port := number[uint16](n.Get("port"))
	switch n.Get("operator") {
	case "neq":
		return filter.Except(port), nil
	case "lte":
		return filter.Ranges{{High: port}}, nil
	case "gte":
		return filter.Ranges{{Low: port, High: math.MaxUint16}}, nil
	}
	return filter.Only(port), nil
}

// portRangeOf reads lower-port and upper-port. The first alone is one port.
func portRangeOf(at yangdata.Path) (filter.Range, error) {
	low := number[uint16](at.Last().Get("lower-port"))
	span := filter.Range{Low: low, High: low}
	if upper := at.Last().Get("upper-port"); upper != "" {
		span.High = number[uint16](upper)
	}
	if span.High < span.Low {
		return span, invalid(at, "upper-port %d is below lower-port %d", span.High, span.Low)
	}
	return span, nil
}

// bitsOf reads the operator that goes with a mask.
func bitsOf(at yangdata.Path, mask uint16) (*filter.Bits, error) {
	operator := strings.Fields(at.Last().Get("operator"))
	bits := &filter.Bits{Mask: mask, Any: slices.Contains(operator, "any"), Not: slices.Contains(operator, "not")}
	switch {
	case bits.Any && slices.Contains(operator, "match"):
		return nil, invalid(at, "the operator may have match or any, but not both")
	case mask == 0:
		return nil, invalid(at, `%s names no bit to test; to match packets that have none set, name them all, with the operator "not any"`, at.Last().Schema.Name)
	}
	return bits, nil
}

func fragmentOf(at yangdata.Path, family filter.Family) (*filter.Bits, error) {
	bits := map[string]uint16{"df": filter.DontFragment, "isf": filter.IsFragment, "ff": filter.FirstFragment, "lf": filter.LastFragment}
	var mask uint16
	for name := range strings.FieldsSeq(at.Last().Get("type")) {
		mask |= bits[name]
	}
	if family == filter.IPv6 && mask&filter.DontFragment != 0 {
		return nil, invalid(at, "IPv6 has no df bit; leave it out")
	}
	return bitsOf(at, mask)
}

// number reads a value that its schema has checked.
func number[T uint8 | uint16 | uint32 | uint64](text string) T {
	value, _ := strconv.ParseUint(text, 10, 64)
	return T(value)
}

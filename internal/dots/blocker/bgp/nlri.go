package bgp

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mudroom/mudroom/internal/dots/filter"
)

// The bits of an operator (RFC 8955 section 4.2.1).
const (
	opEnd     = 0x80
	opAnd     = 0x40
	opLess    = 0x04
	opGreater = 0x02
	opEqual   = 0x01
	opNot     = 0x02
	opAllBits = 0x01
)

// components returns the box as RFC 8955 section 4.2.2 writes it, by rising type.
// The destination is always there, since routers validate a route by it (section 6).
func (b *box) components() [][]byte {
	header := [][]byte{
		b.numberComponent(5, destinationPort), b.numberComponent(6, sourcePort),
		b.numberComponent(7, icmpType), b.numberComponent(8, icmpCode), component(9, allOf(b.flags...)),
	}
	// Those components never match a later fragment, so that need not be said.
	possible := fragmentsOf(filter.Match{}, b.family())
	if len(slices.Concat(header...)) > 0 {
		possible &= withHeader
	}
	all := [][]byte{prefixComponent(1, b.ends[destination])}
	if b.ends[source].Bits() > 0 {
		all = append(all, prefixComponent(2, b.ends[source]))
	}
	all = append(append(all, b.numberComponent(3, protocol)), header...)
	all = append(all, b.numberComponent(10, length), component(12, b.fragments.terms(possible)))
	return slices.DeleteFunc(all, func(component []byte) bool { return component == nil })
}

func prefixComponent(code byte, prefix netip.Prefix) []byte {
	component := []byte{code, byte(prefix.Bits())}
	if prefix.Addr().Is6() {
		component = append(component, 0) // The offset of RFC 8956 section 3.1.
	}
	return append(component, significantBytes(prefix)...)
}

type term struct {
	operator byte
	value    uint32
}

func (b *box) numberComponent(code byte, field int) []byte {
	var shift uint32
	if field == length && b.family() == filter.IPv6 {
		shift = 40 // FlowSpec counts the header, which Payload Length leaves out.
	}
	var terms []term
	for _, r := range b.numbers[field] {
		low, high := uint32(r.Low)+shift, uint32(r.High)+shift
		switch {
		case r.Low == 0 && r.High == highest(field):
		case low == high:
			terms = append(terms, term{opEqual, low})
		case r.Low == 0:
			terms = append(terms, term{opLess | opEqual, high})
		case r.High == highest(field):
			terms = append(terms, term{opGreater | opEqual, low})
		default:
			terms = append(terms, term{opGreater | opEqual, low}, term{opAnd | opLess | opEqual, high})
		}
	}
	return component(code, terms)
}

func allOf(tests ...filter.Bits) []term {
	terms := make([]term, len(tests))
	for i, test := range tests {
		if terms[i].value = uint32(test.Mask); i > 0 {
			terms[i].operator |= opAnd
		}
		if test.Not {
			terms[i].operator |= opNot
		}
		if !test.Any {
			terms[i].operator |= opAllBits
		}
	}
	return terms
}

func component(code byte, terms []term) []byte {
	if len(terms) == 0 {
		return nil
	}
	terms[len(terms)-1].operator |= opEnd
	b := []byte{code}
	for _, t := range terms {
		switch {
		case t.value <= 0xff:
			b = append(b, t.operator, byte(t.value))
		case t.value <= 0xffff:
			b = binary.BigEndian.AppendUint16(append(b, t.operator|0x10), uint16(t.value))
		default:
			b = binary.BigEndian.AppendUint32(append(b, t.operator|0x20), t.value)
		}
	}
	return b
}

// maxComponentBytes keeps to a length of one octet: GoBGP 4.9 garbles longer routes.
const maxComponentBytes = 238

func (b *box) key() routeKey {
	value := slices.Concat(b.components()...)
	return routeKey{familyOf(b.family(), safiFlowSpec), string(append([]byte{byte(len(value))}, value...))}
}

// fitted divides the box's longest lists until each part fits in a route.
func (b box) fitted() ([]box, error) {
	if len(slices.Concat(b.components()...)) <= maxComponentBytes {
		return []box{b}, nil
	}
	longest := 0
	for field, values := range b.numbers {
		if len(values) > len(b.numbers[longest]) {
			longest = field
		}
	}
	values := b.numbers[longest]
	if len(values) == 1 {
		return nil, errors.New("the accepts before it test more combinations of TCP flags than a FlowSpec route holds")
	}
	var parts []box
	for half := range slices.Chunk(values, (len(values)+1)/2) {
		b.numbers[longest] = half
		more, err := b.fitted()
		if err != nil {
			return nil, err
		}
		if parts = append(parts, more...); len(parts) > maxOrderRoutes {
			return nil, errTooManyRoutes
		}
	}
	return parts, nil
}

// precedes reports whether a router tries this box before one that it overlaps (RFC 8955 section 5.1).
func (b *box) precedes(other *box) bool {
	for end := range b.ends {
		if mine, theirs := b.ends[end].Bits(), other.ends[end].Bits(); mine != theirs {
			return mine > theirs
		}
	}
	mine, theirs := b.components(), other.components()
	for i := range min(len(mine), len(theirs)) {
		// The type comes first, and the end bit keeps one component from being the start of another.
		if by := bytes.Compare(mine[i], theirs[i]); by != 0 {
			return by < 0
		}
	}
	return len(mine) > len(theirs)
}

// actionOf returns the extended community that makes a router do as the rule says.
func actionOf(rule filter.Rule) ([]byte, error) {
	switch rule.Action {
	case filter.Redirect:
		return redirectTo(rule.VRF)
	case filter.Limit:
		return trafficRate(rule.Rate), nil
	default:
		return trafficRate(0), nil
	}
}

// trafficRate is that of RFC 8955 section 7.1, where 0 discards.
func trafficRate(bytesPerSecond uint64) []byte {
	return binary.BigEndian.AppendUint32([]byte{0x80, 0x06, 0, 0}, math.Float32bits(float32(bytesPerSecond)))
}

// redirectTo returns one of the three forms of RFC 8955 section 7.4.
func redirectTo(target string) ([]byte, error) {
	owner, digits, _ := strings.Cut(target, ":")
	number, numberErr := strconv.ParseUint(digits, 10, 32)
	as, asErr := strconv.ParseUint(owner, 10, 32)
	address, _ := netip.ParseAddr(owner)
	wire := binary.BigEndian
	switch {
	case cmp.Or(numberErr, asErr) == nil && as <= 0xffff:
		return wire.AppendUint32(wire.AppendUint16([]byte{0x80, 0x08}, uint16(as)), uint32(number)), nil
	case numberErr != nil || number > 0xffff:
	case address.Is4():
		return wire.AppendUint16(append([]byte{0x81, 0x08}, address.AsSlice()...), uint16(number)), nil
	case asErr == nil:
		return wire.AppendUint16(wire.AppendUint32([]byte{0x82, 0x08}, uint32(as)), uint16(number)), nil
	}
	return nil, fmt.Errorf("the VRF %q is no route target, such as 65000:100 or 192.0.2.1:100", target)
}

package arista

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// An entry is one line of an ACL. A prefix or a range with its zero value sets no condition.
type entry struct {
	permits bool
	// ends are the source and the destination.
	ends    [2]netip.Prefix
	numbers [numberFields]acl.Range
}

const (
	sourcePort = iota
	destinationPort
	protocol
	icmpType
	icmpCode
	numberFields
)

// maxOrderEntries bounds what one order may take of the switch's tables.
const maxOrderEntries = 1000

var errTooManyEntries = fmt.Errorf("it takes more than %d ACL entries; name fewer prefixes, ports or ICMP types", maxOrderEntries)

// entriesOf returns an order's entries by acl.Family.
func entriesOf(order blocker.Order) (entries [2][]entry, err error) {
	for _, rule := range order.Rules {
		for family, ip := range [2]filter.Family{acl.IPv4: filter.IPv4, acl.IPv6: filter.IPv6} {
			m, possible, err := blocker.WithPortsOfTCPAndUDP(rule, ip)
			if err != nil {
				return entries, err
			}
			if !possible {
				continue
			}
			more, err := expand(m, entry{permits: rule.Action == filter.Accept})
			if err != nil {
				return entries, err
			}
			if entries[family] = append(entries[family], more...); len(entries[acl.IPv4])+len(entries[acl.IPv6]) > maxOrderEntries {
				return entries, errTooManyEntries
			}
		}
	}
	return entries, nil
}

// expand returns an entry for each combination of the match's values.
func expand(m filter.Match, base entry) ([]entry, error) {
	if slices.Contains(m.Protocols, 0) {
		return nil, errors.New("EOS takes protocol 0 for every protocol")
	}
	numbers := [numberFields][]acl.Range{
		sourcePort: spans(m.SourcePorts), destinationPort: spans(m.DestinationPorts), icmpType: singles(m.ICMPTypes), icmpCode: singles(m.ICMPCodes),
	}
	if len(numbers[icmpCode]) > 0 && len(numbers[icmpType]) == 0 {
		return nil, errors.New("EOS matches an ICMP code only with a type")
	}
	for _, number := range m.Protocols {
		numbers[protocol] = append(numbers[protocol], acl.Exactly(uint16(number)))
	}
	entries, fits := []entry{base}, true
	multiply := func(count int, set func(e *entry, i int)) {
		if fits = fits && len(entries)*count <= maxOrderEntries; count == 0 || !fits {
			return
		}
		var product []entry
		for _, e := range entries {
			for i := range count {
				set(&e, i)
				product = append(product, e)
			}
		}
		entries = product
	}
	for end, prefixes := range [2][]netip.Prefix{m.Sources, m.Destinations} {
		if len(prefixes) > 0 && prefixes[0].Bits() > 0 {
			multiply(len(prefixes), func(e *entry, i int) { e.ends[end] = prefixes[i] })
		}
	}
	for field, values := range numbers {
		multiply(len(values), func(e *entry, i int) { e.numbers[field] = values[i] })
	}
	if !fits {
		return nil, errTooManyEntries
	}
	return entries, nil
}

func spans(ranges filter.Ranges) (values []acl.Range) {
	for _, r := range ranges {
		values = append(values, acl.Between(r.Low, r.High))
	}
	return values
}

// singles is for ICMP, of which an entry names one value or none.
func singles(ranges filter.Ranges) (values []acl.Range) {
	if slices.Contains(ranges, filter.Range{High: 0xff}) {
		return nil
	}
	for _, r := range ranges {
		for value := r.Low; value <= r.High; value++ {
			values = append(values, acl.Exactly(value))
		}
	}
	return values
}

// within returns the entry for the packets that the other one matches too, if there are any.
func (e entry) within(other entry) (entry, bool) {
	for end, prefix := range other.ends {
		if prefix.IsValid() && e.ends[end].IsValid() && !prefix.Overlaps(e.ends[end]) {
			return e, false
		}
		if prefix.Bits() > e.ends[end].Bits() {
			e.ends[end] = prefix
		}
	}
	for field, r := range other.numbers {
		low, high := max(r.Low(), e.numbers[field].Low()), min(r.High(), e.numbers[field].High())
		if low > high {
			return e, false
		}
		e.numbers[field] = acl.Between(low, high)
	}
	return e, true
}

func (e entry) line(family acl.Family) string {
	words := []string{"deny", e.protocolWord(family)}
	if e.permits {
		words[0] = "permit"
	}
	for end, prefix := range e.ends {
		switch {
		case !prefix.IsValid():
			words = append(words, "any")
		case prefix.IsSingleIP():
			words = append(words, "host", prefix.Addr().String())
		default:
			words = append(words, prefix.String())
		}
		switch ports := e.numbers[[2]int{sourcePort, destinationPort}[end]]; {
		case ports.IsAny():
		case ports.Low() == ports.High():
			words = append(words, fmt.Sprint("eq ", ports.Low()))
		default:
			words = append(words, fmt.Sprint("range ", ports.Low(), ports.High()))
		}
	}
	for _, field := range []int{icmpType, icmpCode} {
		if value := e.numbers[field]; !value.IsAny() {
			words = append(words, strconv.Itoa(int(value.Low())))
		}
	}
	return strings.Join(words, " ")
}

func (e entry) protocolWord(family acl.Family) string {
	switch number := e.numbers[protocol]; number {
	case acl.Range{}:
		return [2]string{"ip", "ipv6"}[family]
	case acl.Exactly(family.ICMP()):
		return [2]string{"icmp", "icmpv6"}[family]
	case acl.Exactly(acl.TCP):
		return "tcp"
	case acl.Exactly(acl.UDP):
		return "udp"
	default:
		return strconv.Itoa(int(number.Low()))
	}
}

package gate

import (
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// texts has each value once, as a leaf-list must.
func texts[T any](values []T, text func(T) string) (all []string) {
	for _, value := range values {
		all = appendNew(all, text(value))
	}
	return all
}

func appendNew(list []string, value string) []string {
	if slices.Contains(list, value) {
		return list
	}
	return append(list, value)
}

func rangeText(r filter.Range) string {
	if r.Low == r.High {
		return strconv.Itoa(int(r.Low))
	}
	return fmt.Sprintf("%d-%d", r.Low, r.High)
}

func actionText(rule filter.Rule) string {
	if rule.Action == filter.Limit {
		return fmt.Sprintf("limit to %d bytes/s", rule.Rate)
	}
	return string(rule.Action)
}

// matchText names every condition, as in "udp from 192.0.2.0/24 port 53 to 10.20.4.0/24, length 512-65535".
func matchText(e dots.Entry) string {
	m := e.Rule.Match
	either := func(label string, values []string, absent string) string {
		if len(values) == 0 {
			return absent
		}
		return label + strings.Join(values, " or ")
	}
	ranges := func(label string, r filter.Ranges) string { return either(label, texts(r, rangeText), "") }
	own := "the customer's prefixes"
	if e.Family != 0 {
		own = fmt.Sprintf("the customer's IPv%d prefixes", e.Family)
	}
	return either("", texts(m.Protocols, acl.ProtocolName), "any protocol") +
		" from " + either("", texts(m.Sources, netip.Prefix.String), "anywhere") + ranges(" port ", m.SourcePorts) +
		" to " + either("", texts(m.Destinations, netip.Prefix.String), own) + ranges(" port ", m.DestinationPorts) +
		ranges(", length ", m.Length) + ranges(", UDP length ", m.UDPLength) + ranges(", ICMP type ", m.ICMPTypes) + ranges(", ICMP code ", m.ICMPCodes) +
		fragmentText(m.Fragment) +
		bitsText("TCP flag", m.TCPFlags, "fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr")
}

func fragmentText(test *filter.Bits) string {
	switch {
	case test == nil || test.Mask != filter.IsFragment:
		return bitsText("fragment bit", test, "df", "isf", "ff", "lf")
	case test.Not:
		return ", no fragments"
	}
	return ", only fragments"
}

// bitsText takes the names of the lowest bits.
func bitsText(label string, test *filter.Bits, names ...string) string {
	if test == nil {
		return ""
	}
	var set []string
	for i, name := range names {
		if test.Mask>>i&1 == 1 {
			set = append(set, name)
		}
	}
	if rest := test.Mask >> len(names) << len(names); rest != 0 || set == nil {
		set = append(set, fmt.Sprintf("%#x", rest))
	}
	var quantity string
	switch single := bits.OnesCount16(test.Mask) == 1; {
	case single && test.Not:
		return fmt.Sprintf(", without the %s %s", label, set[0])
	case single:
		return fmt.Sprintf(", with the %s %s", label, set[0])
	case test.Any && test.Not:
		quantity = "none"
	case test.Any:
		quantity = "any"
	case test.Not:
		quantity = "not all"
	default:
		quantity = "all"
	}
	return fmt.Sprintf(", %s of the %ss %s", quantity, label, strings.Join(set, " "))
}

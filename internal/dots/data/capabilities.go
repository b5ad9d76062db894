package data

import (
	"slices"
	"strconv"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// fillCapabilities says what is enforced, not what is only recorded: an ACL has no status, so
// nothing else would tell a client. It leaves out the optional fields, which no blocker has (RFC 8783 §7.1).
func fillCapabilities(n *yangdata.Node, able blocker.Abilities) {
	can := func(fields filter.Fields) string { return strconv.FormatBool(able.Fields.Has(fields)) }
	if len(able.Actions) > 0 {
		n.Set("address-family", "ipv4", "ipv6")
	}
	if slices.Contains(able.Actions, filter.Drop) {
		n.Set("forwarding-actions", dropIdentity)
	}
	if slices.Contains(able.Actions, filter.Accept) {
		n.Set("forwarding-actions", acceptIdentity)
	}
	n.Set("rate-limit", strconv.FormatBool(slices.Contains(able.Actions, filter.Limit)))
	if able.Fields.Has(filter.Protocol) {
		for _, protocol := range []uint8{filter.ICMP, filter.TCP, filter.UDP, filter.ICMPv6} {
			n.Set("transport-protocols", strconv.Itoa(int(protocol)))
		}
	}
	for _, family := range []string{"ipv4", "ipv6"} {
		n.Add(family).Set("source-prefix", can(filter.Source)).Set("destination-prefix", can(filter.Destination)).
			Set("protocol", can(filter.Protocol)).Set("length", can(filter.Length)).Set("fragment", can(filter.Fragment))
	}
	tcp, udp := n.Add("tcp").Set("flags-bitmask", can(filter.TCPFlags)), n.Add("udp").Set("length", can(filter.UDPLength))
	for _, transport := range []*yangdata.Node{tcp, udp} {
		transport.Set("source-port", can(filter.SourcePort)).Set("destination-port", can(filter.DestinationPort)).
			Set("port-range", can(filter.SourcePort|filter.DestinationPort))
	}
	n.Add("icmp").Set("type", can(filter.ICMPType)).Set("code", can(filter.ICMPCode))
	n.Set("ietf-dots-mapping:vendor-mapping-enabled", "true")
}

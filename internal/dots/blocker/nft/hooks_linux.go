package nft

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

const (
	// beforeReassembly is ahead of conntrack's -400, past which there are no fragments to see.
	beforeReassembly = -450
	// beforeNAT is past conntrack's -200, and ahead of the -100 at which a destination changes.
	beforeNAT = -140
	// beforeMUD is ahead of the enforcer's 0.
	beforeMUD = -10

	clientsChain = "clients"
)

// Conntrack's directions, and the bits of its status and state.
const (
	original, reply           = 0, 1
	sourceNAT, destinationNAT = 1 << 4, 1 << 5
	invalid, related          = 1 << 0, 1 << 2
	untracked                 = 1 << 6
)

// hookChains judge a packet as it arrives, and again if NAT has given it another
// destination. Flows that exist stop too. A packet for one of the machine's own
// addresses is judged a little later, when conntrack can tell what it belongs to.
func hookChains(seed maphash.Seed, ports []netip.AddrPort) []*chain {
	accept, judge := verdict(expr.VerdictAccept, ""), verdict(expr.VerdictGoto, clientsChain)
	hooked := func(name string, number uint32, priority int32, tests ...test) *chain {
		c := &chain{name: name, summary: summary{hook: nfnetlink.Hook{Number: number, Priority: priority, Policy: acceptPolicy}}}
		for _, t := range tests {
			c.add(newRule(seed, t, ""))
		}
		return c
	}
	own := []test{forThisMachine(false) + accept}
	for _, t := range lifelines(ports) {
		own = append(own, t+accept)
	}
	return []*chain{
		hooked("arriving", unix.NF_INET_PRE_ROUTING, beforeReassembly, forThisMachine(true)+accept, judge),
		hooked("own", unix.NF_INET_PRE_ROUTING, beforeNAT, append(own, judge)...),
		hooked("translated", unix.NF_INET_FORWARD, beforeMUD,
			heading(original)+tracked(expr.CtKeySTATUS, destinationNAT, true)+judge, heading(reply)+tracked(expr.CtKeySTATUS, sourceNAT, true)+judge),
	}
}

// lifelines match what Mudroom needs to go on confining things, and to learn that a mitigation is withdrawn.
func lifelines(ports []netip.AddrPort) []test {
	const signalPort, ack, fromThisLink = 4646, 0x10, 255
	tcpAndUDP := []uint8{filter.TCP, filter.UDP}
	all := []test{
		nfnetlink.Expressions(&expr.Meta{Key: expr.MetaKeyIIFTYPE, Register: register}, compare(true, binary.NativeEndian.AppendUint16(nil, unix.ARPHRD_LOOPBACK)...)),
		// Answers to the machine itself, and ICMP's errors about its flows.
		heading(reply) + tracked(expr.CtKeySTATUS, sourceNAT, false),
		tracked(expr.CtKeySTATE, related, true) + tracked(expr.CtKeySTATUS, sourceNAT|destinationNAT, false),
	}
	add := func(match filter.Match, also test) {
		for _, family := range families() {
			if m, possible := match.In(family); possible {
				for _, t := range ways(m, family) {
					all = append(all, t+also)
				}
			}
		}
	}
	// Masquerading may rewrite the machine's own call home, which then looks like a forwarded flow.
	add(filter.Match{Protocols: tcpAndUDP, SourcePorts: filter.Only(signalPort)}, heading(reply))
	// A connection that is older than connection tracking, as that to the database may be, has no direction.
	// If the machine opened it, its port is not a privileged one.
	add(filter.Match{TCPFlags: &filter.Bits{Mask: ack}, DestinationPorts: filter.Ranges{{Low: 1024, High: 0xffff}}}, tracked(expr.CtKeySTATE, invalid|untracked, true))
	// Neighbour discovery (RFC 4861).
	add(filter.Match{Protocols: []uint8{filter.ICMPv6}, ICMPTypes: filter.Ranges{{Low: 133, High: 137}}},
		nfnetlink.Expressions(network(7, 1), compare(true, fromThisLink)))
	for _, at := range ports {
		match := filter.Match{Protocols: tcpAndUDP, DestinationPorts: filter.Only(at.Port())}
		if address := at.Addr().Unmap(); address.IsValid() && !address.IsUnspecified() {
			match.Destinations = []netip.Prefix{netip.PrefixFrom(address, address.BitLen())}
		}
		add(match, "")
	}
	return all
}

func forThisMachine(wanted bool) test {
	return nfnetlink.Expressions(&expr.Fib{Register: register, FlagDADDR: true, ResultADDRTYPE: true}, compare(wanted, word(unix.RTN_LOCAL)...))
}

func heading(direction byte) test {
	return nfnetlink.Expressions(&expr.Ct{Key: expr.CtKeyDIRECTION, Register: register}, compare(true, direction))
}

// tracked tests whether any of some bits of conntrack's is set.
func tracked(key expr.CtKey, bits uint32, wanted bool) test {
	return masked(&expr.Ct{Key: key, Register: register}, word(bits), word(0), !wanted)
}

func word(value uint32) []byte { return binary.NativeEndian.AppendUint32(nil, value) }

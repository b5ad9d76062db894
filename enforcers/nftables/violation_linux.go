package nftables

import (
	"encoding/binary"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// label is what a rule says of the packets that it logs.
type label struct {
	policy        string
	direction     acl.Direction
	passed, reply bool
}

func (l label) String() string {
	words := []string{"mudroom", l.policy, directionWord(l.direction), "dropped", "original"}
	if l.passed {
		words[3] = "passed"
	}
	if l.reply {
		words[4] = "reply"
	}
	return strings.Join(words, " ")
}

func parseLabel(prefix string) (l label, ours bool) {
	words := strings.Split(prefix, " ")
	if len(words) != 5 {
		return l, false
	}
	l = label{policy: words[1], passed: words[3] == "passed", reply: words[4] == "reply"}
	if words[2] == directionWord(acl.ToThing) {
		l.direction = acl.ToThing
	}
	return l, l.String() == prefix
}

// frame holds a packet's headers, by end. What it lacks is zero.
type frame struct {
	macs      [2]acl.MAC
	addresses [2]netip.Addr
	ports     [2]uint16
}

// decodeViolation reads an nflog message. A packet that is cut short gives the
// fields that it has.
func decodeViolation(attrs []byte) (v enforcers.Violation, f frame, ours bool) {
	l, ours := parseLabel(nfnetlink.Text(nfnetlink.Find(attrs, logPrefix)))
	header := nfnetlink.Find(attrs, logPacketHeader)
	if !ours || len(header) < 2 {
		return v, f, false
	}
	if link := nfnetlink.Find(attrs, logLinkHeader); len(link) >= 14 {
		f.macs[destination], f.macs[source] = acl.MAC(link), acl.MAC(link[6:])
	}
	var p acl.Packet
	var transport []byte
	switch etherType := binary.BigEndian.Uint16(header); etherType {
	case unix.ETH_P_IP:
		p.Protocol, transport = f.readIPv4(nfnetlink.Find(attrs, logPayload))
	case unix.ETH_P_IPV6:
		p.Family = acl.IPv6
		p.Protocol, transport = f.readIPv6(nfnetlink.Find(attrs, logPayload))
	default:
		p.Family, p.EtherType = acl.NonIP, etherType
	}
	if (p.Protocol == acl.TCP || p.Protocol == acl.UDP) && len(transport) >= 4 {
		f.ports[source], f.ports[destination] = binary.BigEndian.Uint16(transport), binary.BigEndian.Uint16(transport[2:])
	} else if uint16(p.Protocol) == p.Family.ICMP() && len(transport) >= 2 {
		p.ICMPType, p.ICMPCode = transport[0], transport[1]
	}
	if p.Protocol == acl.TCP {
		if p.Opener = l.direction.Sender(); l.reply {
			p.Opener = l.direction.Reverse().Sender()
		}
	}
	self, peer := thingEnd(l.direction), peerEnd(l.direction)
	p.PeerMAC, p.Peer, p.PeerPort, p.ThingPort = f.macs[peer], f.addresses[peer], f.ports[peer], f.ports[self]
	return enforcers.Violation{Policy: l.policy, Direction: l.direction, Address: f.addresses[self], Packet: p, Passed: l.passed}, f, true
}

func (f *frame) readIPv4(b []byte) (protocol uint8, transport []byte) {
	if len(b) < 20 {
		return 0, nil
	}
	f.addresses[source], f.addresses[destination] = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
	if laterFragment := binary.BigEndian.Uint16(b[6:])&0x1fff != 0; laterFragment {
		return b[9], nil
	}
	return b[9], b[min(len(b), 4*int(b[0]&0x0f)):]
}

func (f *frame) readIPv6(b []byte) (protocol uint8, transport []byte) {
	if len(b) < 40 {
		return 0, nil
	}
	f.addresses[source], f.addresses[destination] = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
	for protocol, b = b[6], b[40:]; len(b) >= 8; {
		size := 8
		switch protocol {
		case unix.IPPROTO_HOPOPTS, unix.IPPROTO_ROUTING, unix.IPPROTO_DSTOPTS:
			size += 8 * int(b[1])
		case unix.IPPROTO_FRAGMENT:
			if binary.BigEndian.Uint16(b[2:])>>3 != 0 {
				return b[0], nil
			}
		default:
			return protocol, b
		}
		protocol, b = b[0], b[min(len(b), size):]
	}
	return protocol, b
}

// attribute finds the thing as the rules did: by MAC, and then by address. Any
// other MAC in the frame may be a router's.
func (e *Enforcer) attribute(v enforcers.Violation, f frame) enforcers.Violation {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if e.desired == nil {
		return v
	}
	mac := f.macs[thingEnd(v.Direction)]
	if mac != (acl.MAC{}) && e.desired.things[mac] != nil || v.Packet.Family == acl.NonIP {
		v.MAC = mac
	} else if owner := e.desired.owners[v.Address]; owner != nil {
		v.MAC = owner.mac
	}
	return v
}

package watch

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv6"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/capture"
	"github.com/mudroom/mudroom/internal/flows"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/mudurl"
)

// behind says who can send the frames that come in at a port.
type behind uint8

const (
	// nobody: nothing that comes in is read.
	nobody behind = iota
	things
	// servers: the site calls the port an uplink.
	servers
	// routedServers: the kernel's route to some of the site's servers leaves by
	// this interface, which is not otherwise watched.
	routedServers
)

// port is an interface that is listened to.
type port struct {
	index  int
	name   string
	behind behind
	// routed are the servers whose route leaves by this port, unless it has things.
	routed []netip.Prefix
	// hearsHost means that what goes out was sent or routed by this host, and not
	// bridged. So it never holds for a bridge's port, and no frame is read twice.
	hearsHost bool
	// hasThings is set once a DHCP client or a MUD URL has been heard here.
	hasThings bool
}

// frame is a frame with what no sender can forge.
type frame struct {
	capture.Frame
	port     *port
	outgoing bool
	// forHost means that the frame was addressed to the interface itself.
	forHost bool
}

// judge decides what frames prove. It needs those of all ports in the order in
// which they passed, from one goroutine at a time.
type judge struct {
	*Watcher
	site *site.Site
	// own are this host's addresses.
	own map[netip.Addr]bool
	// routed are the servers whose route leaves by a port where they are believed.
	routed []netip.Prefix
	// countLosses calls doubt if any frame has been dropped unread.
	countLosses func()

	seed     maphash.Seed
	limits   *limiter[int]
	requests recent[transaction, request]
	leases   recent[netip.Addr, lease]
	// settled holds the port at which each MAC got a lease.
	settled recent[acl.MAC, int]
	// upstream holds the MACs by which servers have answered from where no thing is.
	upstream recent[acl.MAC, struct{}]
	// asked holds the port at which each query came in.
	asked recent[query, int]
	// doubtUntil is when this host's own IPv6 answers can be believed again.
	doubtUntil time.Time
}

func newJudge(w *Watcher, countLosses func()) *judge {
	const maxOpen, maxLeases = 1 << 15, 1 << 17
	j := &judge{Watcher: w, countLosses: countLosses, seed: maphash.MakeSeed(), limits: newLimiter[int](w.config.Now())}
	j.requests.size, j.asked.size, j.leases.size, j.settled.size = maxOpen, maxOpen, maxLeases, maxLeases
	j.upstream.size = maxOpen
	return j
}

func (j *judge) frame(f *frame) {
	j.tally.packets.Add(1)
	if f.outgoing && !f.port.hearsHost || !f.outgoing && f.port.behind == nobody {
		return
	}
	if !f.outgoing && f.Src.Is6() && j.own[f.Src] && !f.Src.IsLinkLocalUnicast() {
		j.doubt(f.Time)
		j.forged(f, "a frame that bears this host's address came in")
		return
	}
	isUDP := f.Protocol == capture.ProtocolUDP && f.HasTransport
	isDHCPServer := f.SrcPort == dhcpv4.ServerPort || f.SrcPort == dhcpv6.DefaultServerPort
	if isUDP && f.isFromServers() && (isDHCPServer || j.isResolver(f.Src, f.SrcPort)) {
		j.upstream.put(f.SrcMAC, struct{}{})
	}
	switch {
	case isUDP && f.Src.Is4() && (f.DstPort == dhcpv4.ServerPort || f.DstPort == dhcpv4.ClientPort):
		j.dhcpv4(f)
	case isUDP && f.Src.Is6() && (f.DstPort == dhcpv6.DefaultServerPort || f.DstPort == dhcpv6.DefaultClientPort):
		j.dhcpv6(f)
	case isUDP && j.isResolver(f.Src, f.SrcPort):
		j.dnsAnswer(f)
	case !f.isFromThing():
	case isUDP && j.isResolver(f.Dst, f.DstPort):
		j.dnsQuery(f)
	case f.Ethertype == capture.EthertypeLLDP:
		j.lldp(f)
	case f.Ethertype == capture.EthertypeARP || f.Protocol == capture.ProtocolICMPv6:
		j.claim(f)
	}
}

func (f *frame) isFromThing() bool { return !f.outgoing && f.port.behind == things }

// isFromServers reports whether a frame came in where no thing can send it.
func (f *frame) isFromServers() bool {
	if f.port.behind == routedServers {
		// An interface also shows the frames of the VLANs and macvlans on top of it.
		return !f.outgoing && f.forHost && f.VLAN == 0 && contains(f.port.routed, f.Src)
	}
	return !f.outgoing && f.port.behind == servers
}

func contains(networks []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(addr) })
}

func (f *frame) observation(source Source, mac acl.MAC) Observation {
	return Observation{At: f.Time, Source: source, MAC: mac, Interface: f.port.name, VLAN: f.VLAN}
}

// admits applies the limits to a frame that speaks for mac.
func (j *judge) admits(f *frame, kind traffic, mac acl.MAC) bool {
	if !mac.IsUnicast() {
		j.malformed(f, "it names no single sender")
		return false
	}
	// A URL for a router's MAC would put all that it forwards under one policy.
	if _, isUpstream := j.upstream.get(f.SrcMAC); isUpstream && f.isFromThing() {
		j.forged(f, "a frame that bears the MAC of a server or a router was ignored")
		return false
	}
	home, known := j.settled.get(mac)
	if j.limits.allow(sender[int]{kind, f.port.index, mac}, known && home == f.port.index, f.Time) {
		return true
	}
	j.skip(&j.tally.limited, "a flood of frames is being limited", "interface", f.port.name, "mac", mac)
	return false
}

// isWhole refuses part of a message, since part of a URL still looks like a URL.
func (j *judge) isWhole(f *frame) bool {
	whole := f.Fragment == capture.Whole && !f.Truncated
	if !whole {
		j.malformed(f, "it is fragmented or cut short")
	}
	return whole
}

func (j *judge) malformed(f *frame, cause any) {
	j.skip(&j.tally.malformed, "a frame is malformed", "interface", f.port.name, "mac", f.SrcMAC, "error", cause)
}

func (j *judge) forged(f *frame, message string) {
	j.skip(&j.tally.forged, message, "interface", f.port.name, "mac", f.SrcMAC, "address", f.Src)
}

func (j *judge) lldp(f *frame) {
	if !j.admits(f, announcements, f.SrcMAC) || !j.isWhole(f) {
		return
	}
	said, err := mudurl.FromLLDP(f.Payload)
	if err != nil {
		j.malformed(f, err)
		return
	}
	// The IDs within may name any MAC.
	o := f.observation(LLDP, f.SrcMAC).withTraits(said.HostName)
	o.URL, f.port.hasThings = said.URL, f.port.hasThings || !said.URL.IsZero()
	j.report(o)
}

func (j *judge) claim(f *frame) {
	const arpSender = 8
	addr, source := flows.ClaimIn(&f.Frame), ND
	if f.Ethertype == capture.EthertypeARP {
		source = ARP
	}
	switch {
	case !j.admits(f, claims, f.SrcMAC):
	case !addr.IsValid():
		j.malformed(f, "it is not sound ARP or neighbour discovery")
	case source == ARP && acl.MAC(f.Payload[arpSender:]) != f.SrcMAC:
		j.forged(f, "ARP that speaks for another MAC was ignored")
	case j.own[addr]:
		j.forged(f, "a claim to this host's address was ignored")
	case !addr.Is4In6() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast()):
		o := f.observation(source, f.SrcMAC)
		o.Gained = []Address{{Addr: addr}}
		j.report(o)
	}
}

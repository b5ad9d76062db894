package watch

import (
	"errors"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mudurl"
)

// requestLife is how long a server may take to answer.
const requestLife = time.Minute

// transaction is what a request and its answer have in common: for IPv4 the
// client's MAC, and for IPv6 its address and the hash of its DUID.
type transaction struct {
	id     uint32
	mac    acl.MAC
	client netip.Addr
	duid   uint64
}

// request is a client's message that was believed. A server answers forged ones
// too, so only an answer to one of these counts.
type request struct {
	at   time.Time
	mac  acl.MAC
	vlan uint16
	// client is the hash of the identifier by which the server knows the client.
	client  uint64
	port    *port
	relayed bool
}

type lease struct {
	mac    acl.MAC
	port   int
	client uint64
	// end is in Unix seconds, and 0 where it is not known.
	end int64
}

var errNotDHCP = errors.New("it is not DHCP for Ethernet")

func (j *judge) dhcpv4(f *frame) {
	if !j.isWhole(f) {
		return
	}
	m, err := mudurl.FromDHCPv4(f.Payload)
	if err == nil && !acl.MAC(m.MAC).IsUnicast() {
		err = errNotDHCP
	}
	if err != nil {
		// A client with a bad URL still gets a lease.
		if j.malformed(f, err); !m.FromClient {
			return
		}
	}
	id := transaction{id: m.Transaction, mac: m.MAC}
	if m.FromClient {
		said := clientMessageV4(m)
		if !said.relayed && f.isFromThing() && m.MAC != f.SrcMAC {
			j.forged(f, "a DHCP request for another MAC was ignored")
			return
		}
		j.request(f, id, said)
		return
	}
	if !j.isFromDHCPServer(f) || !m.Leased.IsValid() && !m.Refused {
		return
	}
	asked, found := j.requestFor(id, f.Time)
	if !found {
		return
	}
	o := asked.observation(DHCP, f.Time)
	if o.Refused = m.Refused; m.Leased.IsValid() {
		o.SeesRenewals = !asked.relayed && j.hearsServer(f, m.Server)
		j.grant(f, &o, asked, m.Leased, m.Lifetime)
		j.requests.delete(id)
	}
	if o.Refused || len(o.Gained) > 0 {
		j.report(o)
	}
}

func (j *judge) dhcpv6(f *frame) {
	if !j.isWhole(f) {
		return
	}
	m, err := mudurl.FromDHCPv6(f.Payload)
	if err != nil {
		if j.malformed(f, err); !m.FromClient {
			return
		}
	}
	id := transaction{id: m.Transaction, client: m.Peer, duid: maphash.String(j.seed, m.DUID)}
	if m.FromClient {
		said := clientMessageV6(m)
		if !said.relayed {
			if !f.Src.IsLinkLocalUnicast() {
				return // It may have crossed a router, whose MAC the frame then bears.
			}
			id.client, said.MAC, said.MACIsGuess = f.Src, f.SrcMAC, false
		}
		j.request(f, id, said)
		return
	}
	if !m.Peer.IsValid() {
		id.client = f.Dst
	}
	if !j.isFromDHCPServer(f) || len(m.Leased)+len(m.Ended) == 0 {
		return
	}
	asked, found := j.requestFor(id, f.Time)
	if !found || asked.relayed != m.Peer.IsValid() {
		return
	}
	j.requests.delete(id)
	o := asked.observation(DHCPv6, f.Time)
	// Renewals are multicast, and so take the same way.
	o.SeesRenewals = true
	for i, addr := range m.Leased {
		j.grant(f, &o, asked, addr, m.Lifetimes[i])
	}
	o.Ended = slices.DeleteFunc(m.Ended, func(addr netip.Addr) bool { return !j.mayEnd(addr, asked.mac, asked.port) })
	j.end(o.Ended)
	if len(o.Gained)+len(o.Ended) > 0 {
		j.report(o)
	}
}

func (j *judge) request(f *frame, id transaction, said clientMessage) {
	switch {
	case said.relayed && f.isFromThing():
		j.forged(f, "a relayed DHCP request was ignored; a true relay belongs under watch: relays, and its port under watch: uplinks")
		return
	case said.relayed && (!f.isFromServers() || !contains(j.site.Watch.Relays, f.Src)), !said.relayed && !f.isFromThing():
		return
	case !j.admits(f, announcements, said.MAC):
		return
	}
	o := said.Observation
	if o.At, o.Interface = f.Time, f.port.name; said.relayed {
		o.Switch, o.Port, o.VLAN = place(said.circuit, said.remote, f.Src)
	} else {
		o.VLAN, f.port.hasThings = f.VLAN, true
	}
	if o.MACIsGuess {
		j.report(o)
		return
	}
	if slices.ContainsFunc(said.ended, func(addr netip.Addr) bool { return !j.mayEnd(addr, o.MAC, f.port) }) {
		j.forged(f, "a DHCP release or decline of another thing's lease was ignored")
		return
	}
	// Requests are broadcast, so any thing can echo one: the first sender keeps it.
	if first, found := j.requestFor(id, f.Time); found && (first.mac != o.MAC || first.port != f.port) {
		j.forged(f, "a DHCP request that repeats another sender's was ignored")
		return
	}
	j.requests.put(id, request{f.Time, o.MAC, o.VLAN, j.hashOf(said), f.port, said.relayed})
	o.Ended, o.Trusted = said.ended, len(said.ended) > 0
	j.end(o.Ended)
	j.report(o)
}

// hashOf identifies a client as its server does. One with no identifier counts
// as having the usual one for its MAC (RFC 2132 §9.14).
func (j *judge) hashOf(said clientMessage) uint64 {
	if said.identifier == "" {
		return maphash.String(j.seed, "\x01"+string(said.MAC[:]))
	}
	return maphash.String(j.seed, said.identifier)
}

func (j *judge) requestFor(id transaction, now time.Time) (request, bool) {
	asked, found := j.requests.get(id)
	return asked, found && now.Sub(asked.at) < requestLife
}

func (r request) observation(source Source, now time.Time) Observation {
	return Observation{At: now, Source: source, MAC: r.mac, Trusted: true, Interface: r.port.name, VLAN: r.vlan}
}

// isFromDHCPServer never believes a thing's port, whatever address the frame
// bears: every thing hears a request, and could be the first to answer it.
func (j *judge) isFromDHCPServer(f *frame) bool {
	named := j.site.Watch.DHCPServers
	switch {
	case f.outgoing:
		// Otherwise it was routed, perhaps from a thing. Linux routes nothing from
		// its own IPv4 address, nor to a link-local one.
		return j.own[f.Src] && (f.Src.Is4() || f.Dst.IsLinkLocalUnicast() || !j.isInDoubt(f.Time))
	case f.isFromThing():
		j.forged(f, "a DHCP answer from a port with things was ignored; a true server's port belongs under watch: uplinks")
		return false
	}
	return f.isFromServers() && (contains(named, f.Src) || len(named) == 0 && f.port.behind == servers)
}

// hearsServer reports whether a DHCPv4 server's own answers would count. A
// client renews by unicast to the server, past any relay.
func (j *judge) hearsServer(ack *frame, server netip.Addr) bool {
	switch named := contains(j.site.Watch.DHCPServers, server); {
	case j.own[server]:
		return true
	case ack.outgoing:
		return named && contains(j.routed, server)
	default:
		return named || server == ack.Src
	}
}

// grant adds a lease to o, unless the server mistook the client for the holder.
func (j *judge) grant(f *frame, o *Observation, asked request, addr netip.Addr, lifetime time.Duration) {
	if held, found := j.leases.get(addr); found && held.mac != asked.mac && held.client == asked.client && f.Time.Unix() < held.end {
		j.skip(&j.tally.forged, "a lease that was got with another thing's client identifier was ignored",
			"interface", asked.port.name, "mac", asked.mac, "address", addr, "holder", held.mac)
		return
	}
	gained, granted := Address{Addr: addr}, lease{mac: asked.mac, port: asked.port.index, client: asked.client}
	if lifetime > 0 {
		if granted.end = f.Time.Add(lifetime).Unix(); o.SeesRenewals {
			gained.Expires = f.Time.Add(lifetime)
		}
	}
	o.Gained = append(o.Gained, gained)
	j.leases.put(addr, granted)
	j.settled.put(asked.mac, asked.port.index)
}

// mayEnd cannot know a lease from before the start. Observation.Ended says what then holds.
func (j *judge) mayEnd(addr netip.Addr, mac acl.MAC, at *port) bool {
	held, found := j.leases.get(addr)
	return !found || held.mac == mac && held.port == at.index
}

func (j *judge) end(addresses []netip.Addr) {
	for _, addr := range addresses {
		j.leases.delete(addr)
	}
}

// clientMessage is a client's message of either family.
type clientMessage struct {
	Observation
	relayed                     bool
	identifier, circuit, remote string
	ended                       []netip.Addr
}

func clientMessageV4(m mudurl.DHCPv4) clientMessage {
	said := clientMessage{relayed: m.Relay.IsValid(), identifier: m.ClientID, circuit: m.CircuitID, remote: m.RemoteID}
	said.Observation = Observation{Source: DHCP, MAC: m.MAC, URL: m.URL}.withTraits(m.HostName, m.VendorClass)
	if m.Ended.IsValid() {
		said.ended = []netip.Addr{m.Ended}
	}
	return said
}

func clientMessageV6(m mudurl.DHCPv6) clientMessage {
	said := clientMessage{relayed: m.Peer.IsValid(), identifier: m.DUID, circuit: m.InterfaceID, remote: m.RemoteID, ended: m.Ended}
	said.Observation = Observation{Source: DHCPv6, MAC: m.MAC, MACIsGuess: m.MACIsGuess, URL: m.URL}.withTraits(m.HostName, m.VendorClasses...)
	return said
}

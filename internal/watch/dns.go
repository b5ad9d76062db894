package watch

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/flows"
)

const (
	dnsPort       = 53
	dnsHeaderSize = 12
	// doubtTime outlasts the wait of a routed packet for its next hop's MAC.
	doubtTime = 5 * time.Second
)

// query is what an answer repeats of its query. NAT may change the client's address.
type query struct {
	server         netip.AddrPort
	clientPort, id uint16
}

func (j *judge) isResolver(addr netip.Addr, port uint16) bool {
	return port == dnsPort && contains(j.site.Facts.DNSServers.Prefixes, addr) || slices.Contains(j.site.Resolvers, netip.AddrPortFrom(addr, port))
}

func (j *judge) dnsQuery(f *frame) {
	if len(f.Payload) >= dnsHeaderSize && !j.own[f.Dst] && j.admits(f, queries, f.SrcMAC) {
		j.asked.put(query{netip.AddrPortFrom(f.Dst, f.DstPort), f.SrcPort, binary.BigEndian.Uint16(f.Payload)}, f.port.index)
	}
}

func (j *judge) dnsAnswer(f *frame) {
	switch {
	case len(f.Payload) < dnsHeaderSize:
		j.malformed(f, "it is too short for DNS")
	case j.isFromResolver(f) && j.isWhole(f):
		if response, err := flows.ReadResponse(f.Payload); err != nil {
			j.malformed(f, err)
		} else {
			j.answer(f.Time, response)
		}
	}
}

// isFromResolver judges another host's answer where it comes in. Where it goes
// out, it looks the same as one that a thing has had this host route.
func (j *judge) isFromResolver(f *frame) bool {
	if f.outgoing {
		// The thing's own limit applies, but the frame's source is this host.
		return j.own[f.Src] && (f.Src.Is4() || !j.isInDoubt(f.Time)) && j.admits(f, queries, f.DstMAC)
	}
	id := query{netip.AddrPortFrom(f.Src, f.SrcPort), f.DstPort, binary.BigEndian.Uint16(f.Payload)}
	askedAt, asked := j.asked.get(id)
	mayBeServers := f.isFromThing() && !f.port.hasThings && len(j.site.Watch.Uplinks) == 0
	switch {
	case asked && askedAt != f.port.index && (f.isFromServers() || mayBeServers):
		j.asked.delete(id)
		return true
	case f.isFromThing() && (!mayBeServers || !j.own[f.Dst]):
		j.forged(f, "a DNS answer from a port with things was ignored; a true resolver's port belongs under watch: uplinks")
	}
	return false
}

func (j *judge) doubt(now time.Time) { j.doubtUntil = now.Add(doubtTime) }

// isInDoubt reports whether a packet from this host's IPv6 address may be a
// thing's. Linux routes such a forgery, and only its coming in gives it away.
func (j *judge) isInDoubt(now time.Time) bool {
	j.countLosses()
	if j.doubtUntil.Sub(now) > doubtTime {
		j.doubt(now) // The clock was set back.
	}
	return now.Before(j.doubtUntil)
}

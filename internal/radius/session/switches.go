package session

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"
	"strings"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// origin tells switches apart, many of which may speak through one relay.
type origin struct {
	// Via is the packet's source. Address and Name are what the switch says of itself, if anything.
	Via     netip.Addr `json:"via"`
	Address netip.Addr `json:"address,omitzero"`
	Name    string     `json:"name,omitzero"`
}

func originOf(from netip.Addr, request *radius.Packet) origin {
	o := origin{Via: from.Unmap(), Name: store.Clean(textOf(request.Get(packet.NASIdentifier)))}
	for _, t := range [...]radius.Type{packet.NASIPv6Address, packet.NASIPAddress} {
		if addr, ok := netip.AddrFromSlice(request.Get(t)); ok && !addr.IsUnspecified() {
			o.Address = addr.Unmap()
		}
	}
	return o
}

// agrees allows for switches that say more of themselves in one kind of packet than in another.
func (o origin) agrees(other origin) bool {
	return (o.Address == other.Address || !o.Address.IsValid() || !other.Address.IsValid()) &&
		(o.Name == other.Name || o.Name == "" || other.Name == "")
}

// nas is a switch that has sessions.
type nas struct {
	// sent is when one of its sessions last went to the store.
	heard, sent time.Time
	entries     map[*entry]struct{}
}

func (t *Table) attach(e *entry, o origin) {
	if e.nas != nil {
		o.Address, o.Name = cmp.Or(o.Address, e.Origin.Address), cmp.Or(o.Name, e.Origin.Name)
		if o == e.Origin {
			return
		}
		t.detach(e)
	}
	if t.switches[o] == nil {
		t.switches[o] = &nas{entries: map[*entry]struct{}{}}
		if t.byVia[o.Via] == nil {
			t.byVia[o.Via] = map[origin]*nas{}
		}
		t.byVia[o.Via][o] = t.switches[o]
	}
	e.Origin, e.nas = o, t.switches[o]
	e.nas.entries[e] = struct{}{}
}

func (t *Table) detach(e *entry) {
	if delete(e.nas.entries, e); len(e.nas.entries) == 0 {
		delete(t.switches, e.Origin)
		if delete(t.byVia[e.Origin.Via], e.Origin); len(t.byVia[e.Origin.Via]) == 0 {
			delete(t.byVia, e.Origin.Via)
		}
	}
}

// restart ends the sessions that a switch had at a moment, and returns the MACs that lose addresses.
func (t *Table) restart(o origin, request *radius.Packet, at, now time.Time) (macs []acl.MAC) {
	// An access point sends Accounting-On for each of its networks, as BSSID:SSID.
	const bssidSize = len("02-00-00-00-00-00")
	network := request.Get(packet.CalledStationID)
	isOfNetwork := len(network) > bssidSize && network[bssidSize] == ':'
	for other, n := range t.byVia[o.Via] {
		if !other.agrees(o) {
			continue
		}
		for e := range n.entries {
			if called := e.Names.get(packet.CalledStationID); isOfNetwork && called != nil && !bytes.EqualFold(called, network) || e.Heard.After(at) {
				continue
			}
			if len(e.Addresses) > 0 {
				macs = append(macs, e.MAC)
			}
			t.end(e, now)
			// The switch numbers its sessions anew.
			e.former = ""
		}
	}
	return macs
}

// switchName prefers the site's name for a session's switch.
func (t *Table) switchName(e *entry) string {
	o := e.Origin
	name := strings.ToLower(o.Name)
	short, _, _ := strings.Cut(name, ".")
	for _, key := range [...]string{name, short} {
		if s, isListed := t.site.Switches[key]; isListed {
			return s.Name
		}
	}
	addr := cmp.Or(o.Address, e.From)
	return cmp.Or(t.switchNames[addr], o.Name, addr.String())
}

// switchNames returns the site's switches by their addresses, less those that share one.
func switchNames(s *site.Site) map[netip.Addr]string {
	all := map[netip.Addr]string{}
	for _, listed := range s.Switches {
		host, _, err := net.SplitHostPort(listed.Address)
		if err != nil {
			host = listed.Address
		}
		if addr, err := netip.ParseAddr(host); err == nil {
			if _, isShared := all[addr]; isShared {
				listed.Name = ""
			}
			all[addr] = listed.Name
		}
	}
	return all
}

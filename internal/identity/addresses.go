package identity

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/resolve"
)

func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }

func isUsable(addr netip.Addr) bool { return addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() }

// isStatic reports whether the operator gave an address, so that no lease ends it.
func isStatic(a store.Address) bool { return a.Source == sourceAPI || a.Source == sourceInventory }

func isClaimed(a store.Address) bool { return !a.Trusted }

func find(d *store.Device, addr netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(d.Addresses, addr, func(a store.Address, b netip.Addr) int { return a.Addr.Compare(b) })
}

// addressOf returns a thing's entry for an address. The thing may be nil.
func addressOf(d *store.Device, addr netip.Addr) (a store.Address, held bool) {
	if d != nil {
		if i, held := find(d, addr); held {
			return d.Addresses[i], true
		}
	}
	return a, false
}

// bind gives a thing an address, which leaves any other thing first.
func (e *edit) bind(d *store.Device, a store.Address) {
	if owner, taken := e.owners[a.Addr]; taken && owner != d.MAC {
		e.drop(e.open(owner), "moved to "+d.MAC.String(), func(old store.Address) bool { return old.Addr == a.Addr })
	}
	a.Since, d.Vouched = e.now, d.Vouched || a.Trusted
	if i, held := find(d, a.Addr); held {
		a.Since = d.Addresses[i].Since
		d.Addresses[i] = a
	} else {
		d.Addresses, e.gained = slices.Insert(d.Addresses, i, a), append(e.gained, a.Addr)
		e.tell(store.AddressAdded, d, "has %s (%s)", a.Addr, a.Source).Details = map[string]string{"address": a.Addr.String()}
	}
}

func (e *edit) drop(d *store.Device, why string, unwanted func(store.Address) bool) {
	d.Addresses = slices.DeleteFunc(d.Addresses, func(a store.Address) bool {
		if !unwanted(a) {
			return false
		}
		e.tell(store.AddressRemoved, d, "no longer has %s: %s", a.Addr, why).Details = map[string]string{"address": a.Addr.String()}
		return true
	})
}

// keepNewest bounds the addresses of one kind.
func (e *edit) keepNewest(d *store.Device, limit int, newest netip.Addr, ofKind func(store.Address) bool) {
	others := slices.DeleteFunc(slices.Clone(d.Addresses), func(a store.Address) bool { return !ofKind(a) || a.Addr == newest })
	if len(others) >= limit {
		oldest := slices.MinFunc(others, func(a, b store.Address) int { return a.Since.Compare(b.Since) })
		e.drop(d, "it has too many", func(a store.Address) bool { return a.Addr == oldest.Addr })
	}
}

// lease takes the word of the site's DHCP server.
func (e *edit) lease(d *store.Device, a store.Address) {
	if i, held := find(d, a.Addr); held {
		// A source that sees no renewals does not know better than one that does.
		if old := d.Addresses[i]; isStatic(old) || old.Trusted && !isReported(old) && a.Expires.IsZero() && old.Source != a.Source {
			return
		}
	}
	if a.Addr.Is4() {
		e.drop(d, "it has another lease", func(old store.Address) bool { return isLease4(old) && old.Addr != a.Addr })
	}
	e.bind(d, a)
	e.keepNewest(d, maxAddresses, a.Addr, func(a store.Address) bool { return a.Trusted && !isStatic(a) })
}

func isLease4(a store.Address) bool { return a.Addr.Is4() && a.Trusted && !isStatic(a) }

// claim takes a thing's own word for an address, and returns why not, or "".
func (e *edit) claim(d *store.Device, a store.Address) (refusal string) {
	if _, held := find(d, a.Addr); held || !isConfined(d) || !a.Addr.IsGlobalUnicast() {
		return ""
	}
	// Its policy would cut off whichever host really has the address.
	if !d.Quarantine.IsZero() {
		return "it is in quarantine"
	}
	if owner, taken := e.owners[a.Addr]; taken {
		return "it belongs to " + owner.String()
	}
	if refusal = e.barsClaim(d, a.Addr); refusal == "" {
		e.bind(d, a)
		e.keepNewest(d, maxClaimedAddresses, a.Addr, isClaimed)
	}
	return refusal
}

// barsClaim confines claims to where things are: elsewhere in the local networks
// there are servers that the site file does not name.
func (r *Registry) barsClaim(d *store.Device, addr netip.Addr) string {
	subnet, _ := addr.Prefix(min(64, addr.BitLen()-8)) // The length fits either family.
	isNeighbour := func(a store.Address) bool { return a.Trusted && subnet.Contains(a.Addr) }
	if !holds(r.site.ThingNetworks, addr) && (!holds(r.site.Facts.LocalNetworks, addr) || !slices.ContainsFunc(d.Addresses, isNeighbour)) {
		return "it is outside the things' networks"
	}
	if r.isAmong(r.servers(), addr) {
		return "the site file gives it to a controller, a server or a class"
	}
	return ""
}

func (r *Registry) isAmong(all []resolve.Hosts, addr netip.Addr) bool {
	isAt := func(name string) bool { return slices.Contains(r.config.Answer(name).Addresses, addr) }
	return slices.ContainsFunc(all, func(hosts resolve.Hosts) bool {
		return holds(hosts.Prefixes, addr) || slices.ContainsFunc(hosts.Names, isAt)
	})
}

// IsForThings reports whether an address is where the site keeps things, and is no server's.
func (r *Registry) IsForThings(addr netip.Addr) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	addr, networks := plain(addr), r.site.ThingNetworks
	if len(networks) == 0 {
		networks = r.site.Facts.LocalNetworks
	}
	return (holds(networks, addr) || addr.IsLinkLocalUnicast()) && !r.isAmong(namedServers(r.site), addr)
}

// NamesChanged takes back the claims to addresses that a server's name now has.
func (r *Registry) NamesChanged() {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.begin()
	for _, hosts := range r.servers() {
		for _, name := range hosts.Names {
			for _, addr := range r.config.Answer(name).Addresses {
				if owner, taken := r.owners[addr]; taken {
					e.drop(e.open(owner), name+" is there", func(a store.Address) bool { return a.Addr == addr && yields(a) })
				}
			}
		}
	}
	r.commit(e)
}

func holds(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Servers returns the hosts whose addresses no thing may claim.
func Servers(s *site.Site) []resolve.Hosts {
	all := namedServers(s)
	for _, prefixes := range s.Facts.Manufacturers {
		all = append(all, resolve.Hosts{Prefixes: prefixes})
	}
	for _, rule := range s.Facts.Rules {
		if rule.Action == acl.Permit {
			all = append(all, rule.Peers)
		}
	}
	return all
}

// servers is Servers of the present site, worked out once and with the prefixes in one list.
func (r *Registry) servers() []resolve.Hosts {
	if r.serversOf != r.site {
		var all resolve.Hosts
		for _, hosts := range Servers(r.site) {
			all.Prefixes, all.Names = append(all.Prefixes, hosts.Prefixes...), append(all.Names, hosts.Names...)
		}
		slices.SortFunc(all.Prefixes, netip.Prefix.Compare)
		slices.Sort(all.Names)
		all.Prefixes, all.Names = slices.Compact(all.Prefixes), slices.Compact(all.Names)
		r.serversOf, r.knownServers = r.site, []resolve.Hosts{all}
	}
	return r.knownServers
}

// namedServers leaves out makers' prefixes and rules' peers, among which there may be things.
func namedServers(s *site.Site) []resolve.Hosts {
	facts := &s.Facts
	all := []resolve.Hosts{facts.DNSServers, facts.NTPServers, facts.Gateways, {Prefixes: s.Watch.DHCPServers}, {Prefixes: s.Watch.Relays}}
	all = slices.AppendSeq(slices.AppendSeq(all, maps.Values(facts.Controllers)), maps.Values(facts.MyControllers))
	for _, resolver := range s.Resolvers {
		all = append(all, resolve.Hosts{Prefixes: []netip.Prefix{netip.PrefixFrom(resolver.Addr(), resolver.Addr().BitLen())}})
	}
	return all
}

// forgetting returns when a thing that stays silent is forgotten and why, or zero.
func (r *Registry) forgetting(d *store.Device) (at time.Time, why string) {
	switch {
	case isStranger(d) && len(d.Addresses) == 0:
		return r.perhapsSeen(d).Add(strangerLife), "it has no URL, and has not been seen for a week"
	case isHearsay(d):
		// Repeats are not stored, and nothing was seen before the start.
		return later(r.perhapsSeen(d), r.started).Add(hearsayLife), "there is only its own word for it, and it has not been seen for 6 hours"
	}
	return time.Time{}, ""
}

// perhapsSeen allows for what another node has seen and had no cause to store.
func (r *Registry) perhapsSeen(d *store.Device) time.Time {
	if t := r.things[d.MAC]; t != nil && r.config.Store.Shared() {
		return later(d.LastSeen, t.shared).Add(shareSeenEvery)
	}
	return d.LastSeen
}

// nextExpiry returns when a lease ends or the thing is forgotten, or zero.
func (r *Registry) nextExpiry(d *store.Device) time.Time {
	at, _ := r.forgetting(d)
	for _, a := range d.Addresses {
		if end := r.leaseEnd(d.MAC, a); !end.IsZero() && (at.IsZero() || end.Before(at)) {
			at = end
		}
	}
	return at
}

// Expire ends the leases and forgets the things that are due, and returns the time until the next.
func (r *Registry) Expire() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		e := r.begin()
		mac, isDue := r.due.Pop(e.now)
		if !isDue {
			return r.due.Until(e.now)
		}
		d := e.open(mac)
		switch at, why := r.forgetting(d); {
		case at.After(e.now):
			r.due.Set(mac, at)
		case !at.IsZero() && r.config.Store.Down() != nil:
			// Another node may be seeing it.
			r.due.Set(mac, e.now.Add(shareSeenEvery))
		case !at.IsZero():
			e.remove(d, why)
		default:
			e.drop(d, "its lease ran out", func(a store.Address) bool { return !a.Expires.IsZero() && !r.leaseEnd(mac, a).After(e.now) })
		}
		r.commit(e)
	}
}

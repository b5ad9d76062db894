package site

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/resolve"
)

// Servers returns the site's servers and controllers, in no fixed order.
func (s *Site) Servers() []resolve.Hosts {
	f := &s.Facts
	all := []resolve.Hosts{f.DNSServers, f.NTPServers, f.Gateways, {Prefixes: s.Watch.DHCPServers}}
	return slices.AppendSeq(slices.AppendSeq(all, maps.Values(f.Controllers)), maps.Values(f.MyControllers))
}

// ConfinedServers returns those that the key unknown confines.
func (s *Site) ConfinedServers() (inside []netip.Prefix) {
	if s.Unknown == UnknownAllow {
		return nil
	}
	for _, hosts := range s.Servers() {
		for _, prefix := range hosts.Prefixes {
			if slices.ContainsFunc(s.ThingNetworks, prefix.Overlaps) {
				inside = append(inside, prefix)
			}
		}
	}
	slices.SortFunc(inside, netip.Prefix.Compare)
	return slices.Compact(inside)
}

package identity

import (
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/watch"
)

// isReported reports whether there is only a switch's word for an address.
func isReported(a store.Address) bool { return a.Source == string(watch.RADIUS) }

// yields reports whether a switch's word may take an address from its holder. A
// switch may have learnt it from ARP, so the operator and the DHCP server know better.
func yields(a store.Address) bool { return isClaimed(a) || isReported(a) }

// hearSessions gives a thing the addresses that switches report for it.
func (e *edit) hearSessions(d *store.Device, o watch.Observation) {
	e.withdrawReported(d, o)
	for _, gained := range o.Gained {
		addr := plain(gained.Addr)
		if i, held := find(d, addr); held && d.Addresses[i].Trusted || !isUsable(addr) {
			continue
		}
		if why := e.barsReport(d, addr); why != "" {
			e.refuse(d, addr.String(), why)
			continue
		}
		e.bind(d, store.Address{Addr: addr, Source: string(watch.RADIUS), Trusted: true})
	}
}

func (e *edit) withdrawReported(d *store.Device, o watch.Observation) {
	e.drop(d, "no session has it", func(a store.Address) bool {
		return isReported(a) && !slices.ContainsFunc(o.Gained, func(g watch.Address) bool { return plain(g.Addr) == a.Addr })
	})
}

func (e *edit) barsReport(d *store.Device, addr netip.Addr) string {
	if owner, taken := e.owners[addr]; taken && owner != d.MAC {
		other := e.device(owner)
		if i, _ := find(other, addr); !yields(other.Addresses[i]) || !d.Quarantine.IsZero() {
			return "it belongs to " + owner.String()
		}
	}
	// The prefixes of a maker or of a rule may well hold things.
	facts := &e.site.Facts
	for _, hosts := range e.servers() {
		isAt := func(name string) bool { return slices.Contains(e.config.Answer(name).Addresses, addr) }
		if slices.Contains(hosts.Prefixes, netip.PrefixFrom(addr, addr.BitLen())) || slices.ContainsFunc(hosts.Names, isAt) {
			return "the site file gives it to a controller or a server"
		}
	}
	if len(facts.LocalNetworks) > 0 && addr.IsGlobalUnicast() && !holds(facts.LocalNetworks, addr) && !holds(e.site.ThingNetworks, addr) {
		return "it is outside the local networks"
	}
	return ""
}

// vacateReported frees the addresses that a switch reports for a host that is not kept.
func (e *edit) vacateReported(o watch.Observation) {
	for _, gained := range o.Gained {
		if owner, taken := e.owners[plain(gained.Addr)]; taken && o.FromSessions {
			e.drop(e.open(owner), "moved to "+o.MAC.String(), func(a store.Address) bool { return a.Addr == plain(gained.Addr) && yields(a) })
		}
	}
}

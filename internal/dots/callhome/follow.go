package callhome

import (
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
)

// Follow returns origins as they are now. RFC 9066 section 5.3.2 blocks a device, so a
// thing is blocked at each address that it has in the origin's family. One that has lost
// its last to another keeps an origin that is Left, by which it is found when it returns.
func (l *Locator) Follow(origins []dots.Origin) []dots.Origin {
	var next, vacated []dots.Origin
	for _, o := range origins {
		if o.Left = l.hasLeft(o); o.Left && o.MAC != (acl.MAC{}) {
			vacated = append(vacated, o)
		} else {
			next = append(next, o)
		}
	}
	// Each that was vacated keeps its place, so that no other thing's addresses crowd it out.
	for _, o := range vacated {
		if slices.ContainsFunc(next, func(other dots.Origin) bool { return sameHost(o, other) }) {
			continue
		}
		if addresses := l.addressesOf(o); len(addresses) > 0 {
			o.Prefix, o.Left = addresses[0], false
		}
		next = append(next, o)
	}
	for i, o := range next {
		if slices.ContainsFunc(next[:i], func(other dots.Origin) bool { return sameHost(o, other) }) {
			continue
		}
		for _, o.Prefix = range l.addressesOf(o) {
			if o.Left = false; len(next) < dots.MaxPrefixes && !slices.ContainsFunc(next, o.Equal) {
				next = append(next, o)
			}
		}
	}
	return next
}

// hasLeft needs an heir or another address, since a thing can give up its lease and go on
// sending. Nothing shows that a thing which gets an unknown host's address is that host.
func (l *Locator) hasLeft(o dots.Origin) bool {
	if !o.Prefix.IsSingleIP() {
		return false
	}
	if owner := l.config.Things.Owner(o.Prefix.Addr()); owner != nil {
		return owner.MAC != o.MAC
	}
	return o.Left || len(l.addressesOf(o)) > 0
}

func sameHost(a, b dots.Origin) bool {
	return a.MAC == b.MAC && a.Prefix.Addr().Is4() == b.Prefix.Addr().Is4() && slices.Equal(a.Ports, b.Ports)
}

// addressesOf returns those of an origin's thing that are of its family and can leave their link.
func (l *Locator) addressesOf(o dots.Origin) (all []netip.Prefix) {
	thing := l.config.Things.Get(o.MAC)
	if thing == nil {
		return nil
	}
	for _, a := range thing.Addresses {
		owner := l.config.Things.Owner(a.Addr)
		if owner != nil && owner.MAC == o.MAC && a.Addr.Is4() == o.Prefix.Addr().Is4() && a.Addr.IsGlobalUnicast() {
			all = append(all, netip.PrefixFrom(a.Addr, a.Addr.BitLen()))
		}
	}
	return all
}

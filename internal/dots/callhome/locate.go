package callhome

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// maxOrigins is the most hosts that one request may lead to.
	maxOrigins = 64
	// searchTime bounds a search of the Table, with the wait for its turn.
	searchTime = 20 * time.Second
)

// Things says which thing has which address, as identity.Registry does.
type Things interface {
	Get(acl.MAC) *store.Device
	Owner(netip.Addr) *store.Device
	List(after acl.MAC, limit int) []*store.Device
}

// LocatorConfig is what a Locator needs.
type LocatorConfig struct {
	Things Things
	// Site returns the site file that is in force.
	Site  func() *site.Site
	Table Table
	// Log is silent if nil.
	Log *slog.Logger
}

// A Locator finds the hosts that a provider's request names. Goroutines may share it.
type Locator struct {
	config LocatorConfig
	// searching lets one request at a time read the Table.
	searching chan struct{}
	warning   sync.Once
}

// NewLocator returns a Locator.
func NewLocator(config LocatorConfig) *Locator {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	return &Locator{config: config, searching: make(chan struct{}, 1)}
}

// Locate returns what to block, or a refusal if any of the request's sources
// leads nowhere. A refusal names only what the provider sent.
func (l *Locator) Locate(ctx context.Context, provider site.CallHome, request dots.Request) ([]dots.Origin, error) {
	s := l.config.Site()
	for _, target := range request.Target.Prefixes {
		if !provider.InsideSources && reachesInside(s, target) {
			return nil, dots.Refuse(dots.OutOfScope, "the target %s holds addresses that are not routed outside this site", target)
		}
	}
	var unknown []netip.Prefix
	for _, source := range request.Source.Prefixes {
		if !inScope(s, provider, source) {
			return nil, dots.Refuse(dots.OutOfScope, "the source %s is not among this site's addresses", source)
		}
		// A thing's own address needs no search, and so no privilege.
		if !source.IsSingleIP() || !mayName(provider, source.Addr()) || l.config.Things.Owner(source.Addr()) == nil {
			unknown = append(unknown, source)
		}
	}
	translations, err := l.search(ctx, request, unknown)
	if err != nil {
		return nil, err
	}
	var origins []dots.Origin
	for _, source := range request.Source.Prefixes {
		found, err := l.originsOf(s, provider, source, request.Source.Ports, translations)
		if err != nil {
			return nil, err
		}
		for _, origin := range found {
			if !slices.ContainsFunc(origins, origin.Equal) {
				origins = append(origins, origin)
			}
		}
		if len(origins) > maxOrigins {
			return nil, tooMany()
		}
	}
	return l.Follow(origins), nil
}

func (l *Locator) originsOf(s *site.Site, provider site.CallHome, source netip.Prefix, ports filter.Ranges, t *translations) ([]dots.Origin, error) {
	var origins []dots.Origin
	hosts, err := t.hostsBehind(source)
	if err != nil {
		return nil, err
	}
	// Outside ports only tell a host from its neighbours (RFC 9066 section 5.3.2).
	var insidePorts filter.Ranges
	if len(ports) > 0 {
		insidePorts = everyPort()
	}
	for _, host := range hosts {
		if origin := l.origin(host, insidePorts); origin.MAC != (acl.MAC{}) || holds(s.ThingNetworks, host) || len(provider.Prefixes) > 0 {
			origins = append(origins, origin)
		}
	}
	switch {
	case !mayName(provider, source.Addr()):
		if origins == nil {
			// The answer is the same whether or not a thing is there (RFC 9066 section 8).
			return nil, dots.Refuse(dots.OutOfScope, "the source %s is not an address that is seen outside this site", source)
		}
	case covers(s.ThingNetworks, source) && !t.translated[source]:
		// Every host there is a thing, so this holds also for an address that Mudroom has not seen.
		whole := dots.Origin{Prefix: source, Ports: ports}
		if source.IsSingleIP() {
			whole = l.origin(source.Addr(), ports)
		}
		origins = append(origins, whole)
	default:
		for _, addr := range l.thingsIn(source) {
			// A wide prefix can hold inside addresses, though it starts with none.
			if mayName(provider, addr) {
				origins = append(origins, l.origin(addr, ports))
			}
		}
	}
	if origins == nil {
		return nil, dots.Refuse(dots.OutOfScope, "the source %s leads to no host that this site can block: behind NAT, name a flow that is under way", source)
	}
	return origins, nil
}

func (l *Locator) origin(addr netip.Addr, ports filter.Ranges) dots.Origin {
	origin := dots.Origin{Prefix: netip.PrefixFrom(addr, addr.BitLen()), Ports: ports}
	if thing := l.config.Things.Owner(addr); thing != nil {
		origin.MAC = thing.MAC
	}
	return origin
}

// thingsIn stops soon after it has found more than maxOrigins addresses.
func (l *Locator) thingsIn(source netip.Prefix) (found []netip.Addr) {
	if source.IsSingleIP() {
		if l.config.Things.Owner(source.Addr()) == nil {
			return nil
		}
		return []netip.Addr{source.Addr()}
	}
	const pageSize = 1000
	for page := l.config.Things.List(acl.MAC{}, pageSize); len(page) > 0 && len(found) <= maxOrigins; {
		for _, thing := range page {
			for _, a := range thing.Addresses {
				if source.Contains(a.Addr) && l.config.Things.Owner(a.Addr) != nil {
					found = append(found, a.Addr)
				}
			}
		}
		page = l.config.Things.List(page[len(page)-1].MAC, pageSize)
	}
	return found
}

func tooMany() error {
	return dots.Refuse(dots.Invalid, "the sources lead to more than %d hosts: name fewer", maxOrigins)
}

// inScope keeps a source within the site (RFC 9066 section 5.3.1). Where no prefixes
// say what that is, any one address may yet prove to be a thing's or the gateway's.
func inScope(s *site.Site, provider site.CallHome, source netip.Prefix) bool {
	if len(provider.Prefixes) > 0 {
		return covers(provider.Prefixes, source)
	}
	return source.IsSingleIP() || covers(s.Facts.LocalNetworks, source) || covers(s.ThingNetworks, source)
}

// reachesInside is true of a target by which a provider could cut a thing off from its link
// or the site's private servers. RFC 9066 section 5.3.1 grants it only routable targets.
func reachesInside(s *site.Site, target netip.Prefix) bool {
	linkLocal := []netip.Prefix{netip.MustParsePrefix("169.254.0.0/16"), netip.MustParsePrefix("fe80::/10")}
	return slices.ContainsFunc(slices.Concat(linkLocal, s.Facts.LocalNetworks, s.ThingNetworks), func(n netip.Prefix) bool {
		return isInside(n.Addr()) && n.Overlaps(target)
	})
}

// mayName reports whether a provider may name hosts by this address of their own.
func mayName(provider site.CallHome, addr netip.Addr) bool {
	return provider.InsideSources || !isInside(addr)
}

// isInside reports whether an address means nothing on the Internet.
func isInside(addr netip.Addr) bool {
	sharedSpace := netip.PrefixFrom(netip.AddrFrom4([4]byte{100, 64}), 10) // RFC 6598
	return addr.IsPrivate() || addr.IsLinkLocalUnicast() || sharedSpace.Contains(addr)
}

func covers(networks []netip.Prefix, p netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Bits() <= p.Bits() && n.Contains(p.Addr()) })
}

func holds(networks []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(addr) })
}

package callhome

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// translations is what the Table says of one request's sources.
type translations struct {
	request dots.Request
	sources []netip.Prefix
	// translated has the sources that hold an outside address of NAT.
	translated map[netip.Prefix]bool
	senders    map[clue]*sender
	overflowed bool
}

// A clue is all that a provider has said to tell a host from its neighbours: an
// outside address, and one of the request's ranges of ports, if it has any.
type clue struct {
	outside netip.Addr
	ports   filter.Range
}

// A sender is the host whose flows fit a clue.
type sender struct {
	host netip.Addr
	// notAlone is set if another's fit it too.
	notAlone bool
}

func (l *Locator) search(ctx context.Context, request dots.Request, sources []netip.Prefix) (*translations, error) {
	t := &translations{request: request, sources: sources, translated: map[netip.Prefix]bool{}, senders: map[clue]*sender{}}
	if sources == nil {
		return t, nil
	}
	ctx, cancel := context.WithTimeout(ctx, searchTime)
	defer cancel()
	select {
	case l.searching <- struct{}{}:
		defer func() { <-l.searching }()
	case <-ctx.Done():
		return nil, unsearchable(ctx.Err())
	}
	for _, ipv6 := range []bool{false, true} {
		if !slices.ContainsFunc(sources, func(p netip.Prefix) bool { return p.Addr().Is6() == ipv6 }) {
			continue
		}
		if err := l.config.Table(ctx, ipv6, t.note); errors.Is(err, errNoTable) {
			l.warning.Do(func() { l.config.Log.Warn("call home cannot find a source behind NAT", "error", err) })
		} else if err != nil {
			return nil, unsearchable(err)
		}
	}
	if t.overflowed {
		return nil, tooMany()
	}
	return t, nil
}

func unsearchable(cause error) error {
	refusal := dots.Refuse(dots.Unavailable, "the site cannot look for the source now; send the request again")
	refusal.Err = cause
	return refusal
}

func (t *translations) note(f Flow) {
	outside, host := f.Outside.Addr(), f.Inside.Addr()
	named := false
	for _, source := range t.sources {
		if source.Contains(outside) {
			named = true
			t.translated[source] = t.translated[source] || outside != host
		}
	}
	if !named || !t.isAttack(f) {
		return
	}
	// The gateway's own flows count too: they are no translation, but they may be what was meant.
	ranges := t.request.Source.Ports
	if len(ranges) == 0 {
		ranges = everyPort()
	}
	for _, ports := range ranges {
		if port := f.Outside.Port(); port < ports.Low || port > ports.High {
			continue
		}
		switch known := t.senders[clue{outside, ports}]; {
		case known != nil:
			known.notAlone = known.notAlone || known.host != host
		case len(t.senders) < maxOrigins*dots.MaxRanges:
			t.senders[clue{outside, ports}] = &sender{host: host}
		default:
			t.overflowed = true
		}
	}
}

// isAttack reports whether a flow fits the request in all but its source.
func (t *translations) isAttack(f Flow) bool {
	target, source := t.request.Target, t.request.Source
	if !holds(target.Prefixes, f.Peer.Addr()) || len(target.Protocols) > 0 && !slices.Contains(target.Protocols, f.Protocol) {
		return false
	}
	namesPorts, namesTypes := len(target.Ports)+len(source.Ports) > 0, len(source.ICMPTypes) > 0
	switch {
	case slices.Contains(filter.PortProtocols(), f.Protocol):
		return (namesPorts || !namesTypes) && (len(target.Ports) == 0 || inRanges(target.Ports, f.Peer.Port()))
	case namesTypes:
		// Where ports say which host is meant, a neighbour's ping must not add to that.
		return len(source.Ports) == 0 && (f.Protocol == filter.ICMP || f.Protocol == filter.ICMPv6) && inRanges(source.ICMPTypes, uint16(f.ICMPType))
	}
	return !namesPorts
}

func inRanges(ranges filter.Ranges, n uint16) bool {
	return slices.ContainsFunc(ranges, func(r filter.Range) bool { return r.Low <= n && n <= r.High })
}

func everyPort() filter.Ranges { return filter.Ranges{{Low: 0, High: 0xffff}} }

// hostsBehind returns the inside addresses of the attack's flows from a source. It
// refuses to choose between neighbours.
func (t *translations) hostsBehind(source netip.Prefix) ([]netip.Addr, error) {
	hosts := map[netip.Addr]bool{}
	for c, s := range t.senders {
		switch {
		case !source.Contains(c.outside):
		case s.notAlone:
			return nil, dots.Refuse(dots.Invalid, "the source %s is shared, and the request fits more than one host: "+
				"name the attack's protocol, and each of its ports alone in source-port-range", source)
		case s.host != c.outside:
			hosts[s.host] = true
		}
	}
	return slices.SortedFunc(maps.Keys(hosts), netip.Addr.Compare), nil
}

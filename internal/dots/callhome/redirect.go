package callhome

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	// loopTime is how long a host that has sent Mudroom away may not be redirected to (RFC 9132 section 4.6).
	loopTime = 5 * time.Minute
	// maxRedirections is the most that are followed within loopTime.
	maxRedirections = 8
	maxRecords      = 16
)

// An alternate is another host of a provider.
type alternate struct {
	reach transport.DialConfig
	given time.Time
	// ttl is 0 if it holds for one connection.
	ttl time.Duration
}

func (a *alternate) hasExpired(now time.Time) bool { return a.ttl > 0 && now.Sub(a.given) >= a.ttl }

// A visit is a connection to one host, and when that host redirected it.
type visit struct {
	name string
	peer netip.AddrPort
	left time.Time
}

func visitTo(reach transport.DialConfig, peer string) visit {
	// Both have served for a connection, so they are sound.
	host, _, _ := transport.SplitAddress(reach.Address)
	address, _ := netip.ParseAddrPort(peer)
	return visit{name: plainName(cmp.Or(reach.ServerName, host)), peer: address}
}

func plainName(name string) string { return strings.ToLower(strings.TrimSuffix(name, ".")) }

func (v visit) isAt(reach transport.DialConfig) bool {
	return v.name == reach.ServerName && (len(reach.Addresses) == 0 || slices.Contains(reach.Addresses, v.peer.Addr()))
}

// next says whom to dial.
func (l *line) next() (transport.DialConfig, *alternate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.alternate == nil || l.alternate.hasExpired(l.config.Now()) {
		return l.reach, nil
	}
	return l.alternate.reach, l.alternate
}

// forget drops an alternate, unless a later one has taken its place.
func (l *line) forget(alt *alternate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.alternate == alt {
		l.alternate = nil
	}
}

// redirection is the resource by which a provider names another of its hosts (RFC
// 9066 section 5.2.2). leave is called once the answer is sent.
func (l *line) redirection(here visit, leave func()) signal.Resource {
	return signal.Resource{Name: "redirect", Serve: func(_ context.Context, request signal.Request) (signal.Response, error) {
		if request.Method != codes.PUT {
			return signal.Response{Code: codes.MethodNotAllowed, Text: "redirect takes PUT"}, nil
		}
		alt, err := l.alternateOf(request.Message.Redirect, here)
		if err == nil {
			err = l.follow(alt, here)
		}
		if err != nil {
			return signal.Response{}, err
		}
		return signal.Response{Code: codes.Created, Sent: leave}, nil
	}}
}

// alternateOf keeps the port and the trust of the site file. The new host must prove the new name.
func (l *line) alternateOf(r *wire.Redirect, here visit) (*alternate, error) {
	switch {
	case r == nil || r.Client == "":
		return nil, dots.Refuse(dots.Missing, "the body must be a redirected-signal with an alt-ch-client")
	case r.Server != "" || r.ServerAddresses != nil:
		return nil, dots.Refuse(dots.Invalid, "alt-server does not belong in call home: use alt-ch-client")
	case len(r.ClientAddresses) > maxRecords:
		return nil, dots.Refuse(dots.Invalid, "alt-ch-client-record may have %d addresses", maxRecords)
	}
	alt := &alternate{reach: l.reach, given: l.config.Now()}
	if r.TTL != nil {
		alt.ttl = time.Duration(*r.TTL) * time.Second
	}
	_, port, _ := transport.SplitAddress(l.reach.Address)
	name := plainName(r.Client)
	alt.reach.Address, alt.reach.ServerName = net.JoinHostPort(name, strconv.Itoa(int(port))), name
	_, notAddress := netip.ParseAddr(name)
	if _, _, err := transport.SplitAddress(alt.reach.Address); err != nil || notAddress == nil {
		return nil, dots.Refuse(dots.Invalid, "alt-ch-client %.80q is not a domain name", r.Client)
	}
	unfit := func(addr netip.Addr) bool { return !mayFollow(here.peer.Addr(), addr) }
	for _, addr := range r.ClientAddresses {
		if unfit(addr) {
			return nil, dots.Refuse(dots.Invalid, "alt-ch-client-record %s is not an address that a provider can have", addr)
		}
		alt.reach.Addresses = append(alt.reach.Addresses, addr.Unmap())
	}
	alt.reach.Lookup = func(ctx context.Context, host string) ([]netip.Addr, error) {
		addresses, err := l.config.Lookup(ctx, host)
		if addresses = slices.DeleteFunc(slices.Clone(addresses), unfit); err == nil && len(addresses) == 0 {
			err = fmt.Errorf("%s has no address that a provider can have", host)
		}
		return addresses, err
	}
	return alt, nil
}

// mayFollow keeps a provider from aiming Mudroom at this machine, its link or private
// networks, unless that is where the provider is.
func mayFollow(from, to netip.Addr) bool {
	from, to = from.Unmap(), to.Unmap()
	if to.IsLoopback() {
		return from.IsLoopback()
	}
	return to.IsGlobalUnicast() && (!isInside(to) || isInside(from) || from.IsLoopback())
}

func (l *line) follow(alt *alternate, here visit) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.visits = slices.DeleteFunc(l.visits, func(v visit) bool { return alt.given.Sub(v.left).Abs() >= loopTime })
	switch {
	case here.isAt(alt.reach) || slices.ContainsFunc(l.visits, func(v visit) bool { return v.isAt(alt.reach) }):
		return dots.Refuse(dots.Invalid, "this redirection would loop: Mudroom has spoken to %s within five minutes", alt.reach.ServerName)
	case len(l.visits) >= maxRedirections:
		return dots.Refuse(dots.Invalid, "Mudroom follows at most %d redirections in five minutes", maxRedirections)
	}
	here.left = alt.given
	l.alternate, l.visits = alt, append(l.visits, here)
	return nil
}

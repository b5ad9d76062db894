// Package bgp filters by announcing routes through a GoBGP v4 daemon: blackholes
// (RFC 7999) or FlowSpec rules (RFC 8955 and 8956). The daemon holds the sessions
// with the routers, so the routes stay while Mudroom is down.
package bgp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"strings"

	"github.com/mudroom/mudroom/internal/dots/blocker"
)

// Config names a daemon, and what goes on all of a blocker's routes.
type Config struct {
	// Address is the host and port of the daemon's API.
	Address string
	// TLS is nil for a daemon that was started without --tls.
	TLS         *tls.Config
	Communities []uint32
	// Dial is nil for the system's dialer.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

const (
	// maxOrderRoutes bounds what one order may take of the routers' tables.
	maxOrderRoutes = 1000
	// maxRoutes is for all orders together. A daemon that has restarted can be given that many in one visit.
	maxRoutes = 50_000
)

var errNoRoom = fmt.Errorf("the blocker would have more than %d routes; name fewer prefixes, or end other filters", maxRoutes)

var errTooManyRoutes = fmt.Errorf("it takes more than %d routes; name fewer prefixes, in it or in the accepts before it", maxOrderRoutes)

// A planner turns orders into routes, with no I/O.
type planner interface {
	Abilities() blocker.Abilities
	Check(blocker.Order) error
	families() []family
	// plan returns the routes of all the orders, unless it refuses some.
	plan([]blocker.Order) (routes, blocker.Refusals)
}

// A Blocker keeps one kind of route in a daemon, where it must be the only one of its kind.
type Blocker struct {
	planner
	daemon *daemon

	// wanted is what the last Apply planned, with the routes that it found taken,
	// and left is how it left the daemon. Both are nil if it failed.
	wanted routes
	left   *view
}

// Apply reads the daemon each time, since a restart empties it without notice.
func (b *Blocker) Apply(ctx context.Context, orders []blocker.Order) error {
	b.wanted, b.left = nil, nil
	now, err := b.daemon.read(ctx, b.families())
	if err != nil {
		return err
	}
	planned, taken, refusals := b.planAround(orders, now)
	changed, err := b.send(ctx, planned, now)
	if changed && err == nil {
		now, err = b.daemon.read(ctx, b.families())
	}
	if err != nil {
		return err
	}
	for key := range now.own {
		if planned[key] == nil {
			return fmt.Errorf("read back, GoBGP at %s still has the route %s", b.daemon.Address, now.own[key].text)
		}
	}
	for _, key := range planned.sorted() {
		if err := now.obstacle(key); err != nil {
			planned[key].refuse(refusals, fmt.Errorf("GoBGP at %s %w", b.daemon.Address, err))
		}
	}
	maps.Copy(planned, taken)
	if b.wanted, b.left = planned, now; len(refusals) > 0 {
		return refusals
	}
	return nil
}

// planAround leaves out the orders that need a route which someone else has put
// in the daemon: it announces one path for each, so ours would displace theirs. It
// also leaves out those for which there is no room.
func (b *Blocker) planAround(orders []blocker.Order, now *view) (planned, taken routes, refusals blocker.Refusals) {
	taken, refusals = routes{}, blocker.Refusals{}
	for {
		planned, refused := b.plan(orders)
		for key, r := range planned {
			if text, isTaken := now.others[key]; isTaken {
				taken[key] = r
				r.refuse(refused, fmt.Errorf("GoBGP at %s has another owner's route %s, which Mudroom does not displace", b.daemon.Address, text))
			}
		}
		if len(refused) == 0 && len(planned) > maxRoutes {
			refused = blocker.Surplus(orders, planned.sizes(), maxRoutes, errNoRoom)
		}
		if len(refused) == 0 {
			return planned, taken, refusals
		}
		maps.Copy(refusals, refused)
		orders = refused.Rest(orders)
	}
}

// send announces before it withdraws, so what stays filtered has no gap. Drops go
// first, since a limit or a redirect may rely on those that precede it.
func (b *Blocker) send(ctx context.Context, planned routes, now *view) (changed bool, err error) {
	keys := planned.sorted()
	for _, drops := range []bool{true, false} {
		for _, key := range keys {
			if r := planned[key]; r.drops == drops && now.own[key].attributes != fingerprint(r.attributes) {
				if changed, err = true, b.daemon.announce(ctx, key, r.attributes); err != nil {
					return changed, err
				}
			}
		}
	}
	for _, key := range now.staleBeside(planned) {
		if changed, err = true, b.daemon.withdraw(ctx, key); err != nil {
			return changed, err
		}
	}
	return changed, nil
}

// Inspect also reports drift when a session or another owner's route has come or
// gone, since that changes which orders are in force.
func (b *Blocker) Inspect(ctx context.Context) (blocker.Reading, error) {
	now, err := b.daemon.read(ctx, b.families())
	if err != nil {
		return blocker.Reading{}, err
	}
	drifted := b.left == nil || !maps.Equal(now.own, b.left.own)
	for key := range b.wanted {
		drifted = drifted || now.others[key] != b.left.others[key] || now.carried[key.family] != b.left.carried[key.family]
	}
	return blocker.Reading{Drifted: drifted}, nil
}

// Probe says why no route would reach a router, and changes nothing.
func (b *Blocker) Probe(ctx context.Context) error {
	now, err := b.daemon.read(ctx, b.families())
	if families := b.families(); err == nil && len(now.carried) == 0 {
		return fmt.Errorf("GoBGP at %s has no established session that carries %s or %s", b.daemon.Address, families[0], families[1])
	}
	return err
}

// Close leaves the routes in the daemon.
func (b *Blocker) Close() error {
	b.wanted, b.left = nil, nil
	return b.daemon.close()
}

// A view is what matters of a daemon's state.
type view struct {
	own map[routeKey]heldRoute
	// others has the text of the routes that others gave to the daemon. Those learned from peers are left out.
	others map[routeKey]string
	// carried holds the families of the established sessions.
	carried map[family]bool
}

type heldRoute struct {
	text, attributes string
	best             bool
}

// staleBeside returns the routes to withdraw. Drops come last: a limit or a redirect
// that outlasted the drops repeated ahead of it would let their packets by.
func (v *view) staleBeside(planned routes) []routeKey {
	discard := string(attribute(optional|transitive, typeExtendedCommunities, trafficRate(0)))
	var drops, others []routeKey
	for key, held := range v.own {
		switch {
		case planned[key] != nil:
		case strings.Contains(held.attributes, discard):
			drops = append(drops, key)
		default:
			others = append(others, key)
		}
	}
	return append(others, drops...)
}

// obstacle says why a route that was sent reaches no router.
func (v *view) obstacle(key routeKey) error {
	switch held, ok := v.own[key]; {
	case !v.carried[key.family]:
		return fmt.Errorf("has no established session that carries %s", key.family)
	case !ok:
		return errors.New("did not keep a route; its import policy must accept Mudroom's")
	case !held.best:
		return fmt.Errorf("prefers a peer's route for %s", held.text)
	}
	return nil
}

package bgp

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

func prefixes(texts ...string) (parsed []netip.Prefix) {
	for _, text := range texts {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}

func to(targets ...string) filter.Match { return filter.Match{Destinations: prefixes(targets...)} }

func request(id string, m filter.Match) blocker.Order {
	return blocker.Order{ID: id, Client: "soc", Kind: blocker.Request, Rules: []filter.Rule{{Action: filter.Drop, Match: m}}}
}

func list(client string, rules ...filter.Rule) blocker.Order {
	return blocker.Order{ID: client, Client: client, Kind: blocker.ACL, Rules: rules}
}

func routerFor(orders []blocker.Order) (r router, inForce []blocker.Order, refusals blocker.Refusals) {
	planned, _, refusals := NewFlowSpec(Config{}).planAround(orders, &view{})
	for key, route := range planned {
		r = append(r, readRoute(key, route.attributes))
	}
	return r, refusals.Rest(orders), refusals
}

func pick[T any](r *rand.Rand, values ...T) T { return values[r.IntN(len(values))] }

// The rules crowd on a few addresses, so that the routers' order often differs from the clients'.
func TestCrowdedRulesMeanTheSameInTheRoutersOrder(t *testing.T) {
	r := rand.New(rand.NewPCG(8955, 8956))
	match := func() filter.Match {
		m := to(pick(r, "192.0.2.0/30", "192.0.2.0/31", "192.0.2.1/32"))
		m.Sources = pick(r, nil, nil, prefixes("128.0.0.0/1"), prefixes("198.51.100.1/32"))
		if m.Protocols = pick(r, nil, []uint8{filter.TCP}, []uint8{filter.TCP, filter.UDP}); m.Protocols != nil {
			m.DestinationPorts = pick(r, nil, filter.Only(53), filter.Except(53), filter.Ranges{{Low: 53, High: 443}})
			m.TCPFlags = pick(r, nil, nil, nil, &filter.Bits{Mask: 0x12, Any: r.IntN(2) == 0, Not: r.IntN(2) == 0})
		}
		m.Fragment = pick(r, nil, nil, nil, &filter.Bits{Mask: uint16(r.IntN(16)), Any: r.IntN(2) == 0, Not: r.IntN(2) == 0})
		return m
	}
	seen := map[blockertest.Verdict]int{}
	for range 400 {
		var orders []blocker.Order
		for i := range 4 {
			order := list(pick(r, "a", "b"), filter.Rule{
				Match: match(), Action: pick(r, filter.Drop, filter.Accept, filter.Limit, filter.Redirect), Rate: 1000, VRF: "65000:1",
			})
			order.ID = fmt.Sprint(i)
			orders = append(orders, order)
		}
		slices.SortFunc(orders, blocker.Compare)
		router, inForce, _ := routerFor(orders)
		for range 100 {
			p := filter.Packet{
				Source:      netip.MustParseAddr(pick(r, "198.51.100.1", "198.51.100.1", "198.51.100.2", "10.0.0.1")),
				Destination: netip.AddrFrom4([4]byte{192, 0, 2, pick[byte](r, 0, 1, 1, 2, 4)}),
				Protocol:    pick(r, filter.TCP, filter.UDP, filter.SCTP), DestinationPort: pick[uint16](r, 52, 53, 443, 444),
				TCPFlags: pick[uint16](r, 0, 0x02, 0x12), Fragment: pick[uint16](r, 0, 0, 6, 2, 10) | pick[uint16](r, 0, 1),
			}
			got, want := router.verdict(p), blockertest.Decide(inForce, p)
			if seen[got]++; got != want {
				text, _ := json.Marshal(inForce)
				t.Fatalf("%+v: got %s, want %s, by\n%s", p, got, want, text)
			}
		}
	}
	if len(seen) != 4 {
		t.Errorf("the verdicts were only %v", seen)
	}
}

func TestWhichLimitsStandTogether(t *testing.T) {
	limit := func(m filter.Match) filter.Rule { return filter.Rule{Action: filter.Limit, Rate: 1000, Match: m} }
	all, one, udp := to("192.0.2.0/24"), to("192.0.2.1/32"), to("192.0.2.0/24")
	udp.Protocols = []uint8{filter.UDP}
	udp.DestinationPorts = filter.Only(53)
	for name, c := range map[string]struct {
		orders []blocker.Order
		routes int
		why    error
	}{
		"the narrower first":    {[]blocker.Order{list("b", limit(udp), limit(all))}, 2, nil},
		"the narrower is dead":  {[]blocker.Order{list("b", limit(all), limit(udp))}, 1, nil},
		"around another's drop": {[]blocker.Order{list("a", filter.Rule{Action: filter.Drop, Match: one}), list("b", limit(all))}, 2, nil},
		"within another's drop": {[]blocker.Order{list("a", filter.Rule{Action: filter.Drop, Match: all}), list("b", limit(udp))}, 4, nil},
		"two destinations":      {[]blocker.Order{list("b", limit(to("192.0.2.1/32", "2001:db8::/32")))}, 0, errSplitLimit},
		"after an accept":       {[]blocker.Order{list("b", filter.Rule{Action: filter.Accept, Match: one}, limit(all))}, 0, errSplitLimit},
		"in another's limit":    {[]blocker.Order{list("a", limit(all)), list("b", limit(one))}, 1, errSharedLimit},
	} {
		if router, _, refusals := routerFor(c.orders); len(router) != c.routes || !errors.Is(refusals["b"], c.why) {
			t.Errorf("%s: %d routes, and %v", name, len(router), refusals["b"])
		}
	}
}

func TestCheck(t *testing.T) {
	hole, whole, spec := NewBlackhole(Config{}, Blackhole{}), NewBlackhole(Config{}, Blackhole{WholeTargets: true}), NewFlowSpec(Config{})
	web, sourced, many := to("192.0.2.1/32"), to("192.0.2.1/32"), filter.Match{}
	web.DestinationPorts, sourced.Sources = filter.Only(443), prefixes("198.51.100.0/24")
	for i := range maxOrderRoutes + 1 {
		many.Destinations = append(many.Destinations, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24))
	}
	var trusted filter.Match
	for i := range 10 {
		trusted.Sources = append(trusted.Sources, netip.PrefixFrom(netip.AddrFrom16([16]byte{byte(i), 15: 1}), 128))
	}
	// Each destination is cut into many pieces, of which the last accept leaves none.
	few, scattered := filter.Match{Destinations: many.Destinations[:500]}, filter.Match{Sources: many.Destinations[:400]}
	redirect := func(vrf string) blocker.Order {
		order := request("", web)
		order.Rules[0].Action, order.Rules[0].VRF = filter.Redirect, vrf
		return order
	}
	for i, c := range []struct {
		blocker *Blocker
		order   blocker.Order
		want    string
	}{
		{hole, request("", web), "whole-targets: true"},
		{whole, request("", web), "<nil>"},
		{whole, request("", sourced), "cannot match on source"},
		{whole, list("a", filter.Rule{Action: filter.Drop, Match: to("192.0.2.1/32")}), "kind acl"},
		{whole, redirect("65000:1"), "cannot redirect"},
		{hole, request("", filter.Match{}), "default route"},
		{hole, request("", to("::/0")), "default route"},
		{hole, request("", many), "more than 1000 routes"},
		{spec, request("", many), "more than 1000 routes"},
		{spec, list("a", filter.Rule{Action: filter.Accept, Match: trusted}, filter.Rule{Action: filter.Drop}), "more than 1000 routes"},
		{spec, list("a", filter.Rule{Action: filter.Accept, Match: scattered}, filter.Rule{Action: filter.Accept}, filter.Rule{Action: filter.Drop, Match: few}), "too many earlier"},
		{spec, request("", web), "<nil>"},
		{spec, request("", filter.Match{Protocols: []uint8{filter.SCTP}, SourcePorts: filter.Only(1)}), "TCP and UDP"},
		{spec, request("", filter.Match{UDPLength: filter.Only(100)}), "UDP length"},
		{spec, request("", filter.Match{TCPFlags: &filter.Bits{Mask: 0x100}}), "eight TCP flags"},
		{spec, redirect("blue"), "no route target"},
		{spec, redirect("70000:70000"), "no route target"},
		{spec, redirect("192.0.2.1:70000"), "no route target"},
	} {
		if err := c.blocker.Check(c.order); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("case %d: got %v, want %q", i, err, c.want)
		}
	}
}

func TestALimitIsWithdrawnBeforeTheDropsAheadOfIt(t *testing.T) {
	drop := request("drop", to("192.0.2.0/24"))
	limit := list("web", filter.Rule{Match: to("192.0.2.0/28"), Action: filter.Limit, Rate: 1000})
	before, _ := flowSpec{}.plan([]blocker.Order{drop, limit})
	after, _ := flowSpec{}.plan([]blocker.Order{drop})
	now := &view{own: map[routeKey]heldRoute{}}
	for key, r := range before {
		now.own[key] = heldRoute{attributes: fingerprint(r.attributes)}
	}
	// The order of a map is left to chance.
	for range 20 {
		if stale := now.staleBeside(after); len(stale) != 3 || before[stale[0]].drops {
			t.Fatalf("they go in the order %v", stale)
		}
	}
}

func TestAFullDaemonIsShared(t *testing.T) {
	var orders []blocker.Order
	for i := range maxRoutes/maxOrderRoutes + 1 {
		var m filter.Match
		for host := range maxOrderRoutes {
			m.Destinations = append(m.Destinations, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i), byte(host >> 8), byte(host)}), 32))
		}
		orders = append(orders, request(fmt.Sprint(i), m))
	}
	orders[len(orders)-1].Party = "another"
	planned, _, refusals := NewBlackhole(Config{}, Blackhole{}).planAround(orders, &view{})
	if len(planned) != maxRoutes || len(refusals) != 1 || !errors.Is(refusals[orders[len(orders)-2].ID], errNoRoom) {
		t.Errorf("%d routes, and refused: %v", len(planned), map[string]error(refusals))
	}
}

package arista

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
)

const uplink = "Et48"

type bench struct {
	*testing.T
	*remote.Server
	blocker *Blocker
}

func start(t *testing.T) bench {
	server := remote.Start(t, "eos", remote.Options{})
	return bench{t, server, New(Config{Login: server.Login(), Interface: uplink})}
}

func (b bench) check(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func session(lines ...string) string {
	return "configure session\n" + strings.Join(lines, "\n") + "\ncommit\n"
}

func (b bench) configure(lines ...string) {
	b.Helper()
	var err error
	b.With(func(sw *switchsim.Switch) { err = sw.Apply(session(lines...)) })
	b.check(err)
}

func (b bench) state() (text string) {
	b.With(func(sw *switchsim.Switch) { text = sw.String() })
	return text
}

// apply fails unless just the named orders are refused, each in words that hold its text.
func (b bench) apply(orders []blocker.Order, refused map[string]string) {
	b.Helper()
	var refusals blocker.Refusals
	if err := b.blocker.Apply(b.Context(), orders); !errors.As(err, &refusals) {
		b.check(err)
	}
	for id, words := range refused {
		if !strings.Contains(fmt.Sprint(refusals[id]), words) {
			b.Fatalf("%s: got %v, want %q", id, refusals[id], words)
		}
	}
	if len(refusals) != len(refused) {
		b.Fatalf("refused: %v", map[string]error(refusals))
	}
}

func (b bench) expectDrift(want bool) {
	b.Helper()
	reading, err := b.blocker.Inspect(b.Context())
	if b.check(err); reading.Drifted != want {
		b.Fatalf("drift is %v", reading.Drifted)
	}
}

// verdicts judges packets that come in at a port.
func (b bench) verdicts(port string, packets ...filter.Packet) (verdicts []blockertest.Verdict) {
	policies := map[netip.Addr]acl.Policy{}
	for _, p := range packets {
		family := acl.IPv4
		if p.Source.Is6() {
			family = acl.IPv6
		}
		if _, known := policies[p.Source]; !known {
			host := switchsim.Host{Port: port}
			host.Addresses[family] = p.Source
			b.With(func(sw *switchsim.Switch) {
				policies[p.Source] = acl.Policy{From: sw.Rules(host, acl.FromThing, switchsim.SYN)}
			})
		}
		action, _ := policies[p.Source].Decide(acl.FromThing, acl.Packet{
			Family: family, Peer: p.Destination, Protocol: p.Protocol, ThingPort: p.SourcePort, PeerPort: p.DestinationPort,
			ICMPType: p.ICMPType, ICMPCode: p.ICMPCode, Opener: acl.Thing,
		})
		verdicts = append(verdicts, map[acl.Action]blockertest.Verdict{acl.Permit: blockertest.Pass, acl.Deny: blockertest.Dropped}[action])
	}
	return verdicts
}

func (b bench) expectDropped(port string, want ...string) {
	b.Helper()
	var got []string
	for _, to := range []string{"192.0.2.1", "192.0.2.2", "192.0.2.3", "2001:db8:d::1"} {
		p := filter.Packet{Source: netip.MustParseAddr("198.51.100.1"), Destination: netip.MustParseAddr(to), Protocol: filter.UDP}
		if p.Destination.Is6() {
			p.Source = netip.MustParseAddr("2001:db8:5::1")
		}
		if b.verdicts(port, p)[0] == blockertest.Dropped {
			got = append(got, to)
		}
	}
	if !slices.Equal(got, want) {
		b.Fatalf("%s drops what goes to %v, want %v\n%s", port, got, want, b.state())
	}
}

func prefixes(texts ...string) (parsed []netip.Prefix) {
	for _, text := range texts {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}

func drop(id string, targets ...string) blocker.Order {
	return blocker.Order{ID: id, Client: "soc", Kind: blocker.Request, Rules: []filter.Rule{{Action: filter.Drop, Match: filter.Match{Destinations: prefixes(targets...)}}}}
}

func TestConformance(t *testing.T) {
	b := start(t)
	blockertest.Run(t, blockertest.Rig{
		New: func() blocker.Blocker { return New(b.blocker.config) },
		Verdicts: func(packets []filter.Packet) []blockertest.Verdict {
			// The stand-in knows no fragments, so each packet is made whole.
			for i := range packets {
				packets[i].Fragment = 0
			}
			return b.verdicts(uplink, packets...)
		},
		Damage: func() {
			b.configure("no ip access-list mudroom-dots-Ethernet48-in4", "no ipv6 access-list mudroom-dots-Ethernet48-in6")
		},
	})
	if left := b.state(); left != "" {
		t.Errorf("with no orders, the switch has\n%s", left)
	}
}

func TestAnAcceptDoesNotGetPastAnotherClient(t *testing.T) {
	b := start(t)
	acceptThenDrop := func(client, accepted, dropped string) blocker.Order {
		return blocker.Order{ID: client, Client: client, Kind: blocker.ACL, Rules: []filter.Rule{
			{Action: filter.Accept, Match: filter.Match{Destinations: prefixes(accepted)}},
			{Action: filter.Drop, Match: filter.Match{Destinations: prefixes(dropped)}},
		}}
	}
	b.apply([]blocker.Order{acceptThenDrop("a", "192.0.2.1/32", "192.0.2.2/32"), acceptThenDrop("b", "192.0.2.2/31", "192.0.2.0/24")}, nil)
	b.expectDropped(uplink, "192.0.2.1", "192.0.2.2")
}

func TestAnotherOwnersACLStays(t *testing.T) {
	b := start(t)
	b.configure("ip access-list edge", "deny ip any host 192.0.2.3", "permit ip any any", "interface Et48", "ip access-group edge in")
	before := b.state()
	orders := []blocker.Order{drop("four", "192.0.2.1/32"), drop("six", "2001:db8:d::/48")}
	b.apply(orders, map[string]string{"four": `another owner's ACL ("ip access-group edge in")`})
	b.expectDropped(uplink, "192.0.2.3", "2001:db8:d::1")
	b.expectDrift(false)
	if err := b.blocker.Probe(t.Context()); !strings.Contains(fmt.Sprint(err), "another owner's ACL") {
		t.Errorf("the probe says %v", err)
	}
	if b.apply(nil, nil); b.state() != before {
		t.Fatalf("the switch had\n%s\nand has\n%s", before, b.state())
	}

	b.apply(orders, map[string]string{"four": "another owner's"})
	b.configure("interface Et48", "no ip access-group edge in")
	b.expectDrift(true)
	b.apply(orders, nil)
	b.expectDropped(uplink, "192.0.2.1", "2001:db8:d::1")
	b.check(b.blocker.Probe(t.Context()))
}

func TestAnACLThatIsBoundDuringAChangeStays(t *testing.T) {
	b := start(t)
	bound := false
	b.Watch(func(_ string, step remote.Step, sw *switchsim.Switch) {
		if step.Changed && !bound {
			bound = true
			if err := sw.Apply(session("ip access-list edge", "deny ip any host 192.0.2.3", "permit ip any any", "interface Et48", "ip access-group edge in")); err != nil {
				t.Error(err)
			}
		}
	})
	b.apply([]blocker.Order{drop("late", "192.0.2.1/32")}, map[string]string{"late": "another owner's"})
	b.expectDropped(uplink, "192.0.2.3")
}

func TestInterfacesAndDirection(t *testing.T) {
	b := start(t)
	b.With(func(sw *switchsim.Switch) { sw.SetPort("Et49/1", switchsim.Port{}) })
	orders := []blocker.Order{drop("a", "192.0.2.1/32"), drop("b", "192.0.2.2/32"), drop("c", "192.0.2.3/32"), drop("d", "192.0.2.3/32")}
	orders[1].Interface, orders[2].Interface, orders[3].Interface = "ethernet48", "Et49/1", "Et48\nreload"
	b.apply(orders, map[string]string{"d": `no interface "Et48\nreload"`})
	b.expectDropped(uplink, "192.0.2.1", "192.0.2.2")
	b.expectDropped("Et49/1", "192.0.2.3")

	// What the old settings left goes.
	b.blocker = New(Config{Login: b.Login(), Interface: "Et47", Outbound: true})
	b.apply(orders[:1], nil)
	want := "acl mudroom-dots-Ethernet47-out4\n\tdeny ip any host 192.0.2.1\t\"\"\n\tpermit ip any any\t\"\"\n" +
		"interface {Ethernet47 1 true}\n\tmudroom-dots-Ethernet47-out4\t\"\"\n"
	if got := b.state(); got != want {
		t.Errorf("the switch has\n%s", got)
	}
}

func TestABrokenChangeLeavesTheOldACLOrTheNew(t *testing.T) {
	b := start(t)
	from, to := []blocker.Order{drop("old", "192.0.2.1/32")}, []blocker.Order{drop("new", "192.0.2.2/32", "2001:db8:d::/48")}
	b.apply(from, nil)
	before := b.state()
	b.Steps()
	b.apply(to, nil)
	after, steps := b.state(), len(b.Steps())
	for step := range steps {
		b.apply(from, nil)
		b.Fail(step+1, []remote.Fault{remote.HangUp, remote.HangUpAfter}[step%2])
		if err := b.blocker.Apply(t.Context(), to); err == nil {
			t.Fatalf("step %d did not break", step+1)
		}
		if now := b.state(); now != before && now != after {
			t.Fatalf("broken at step %d, the switch has\n%s", step+1, now)
		}
	}
	b.apply(to, nil)
	b.Steps()
	if b.apply(to, nil); slices.ContainsFunc(b.Steps(), func(s remote.Step) bool { return s.Changed }) {
		t.Error("a switch that was in step was changed")
	}
}

func TestARejectedOrderHoldsUpNoOther(t *testing.T) {
	b := start(t)
	b.apply([]blocker.Order{drop("ends", "192.0.2.1/32"), drop("stays", "192.0.2.2/32")}, nil)
	b.RejectAll("2001:db8:d::")
	b.apply([]blocker.Order{drop("new", "192.0.2.3/32"), drop("rejected", "2001:db8:d::/48"), drop("stays", "192.0.2.2/32")},
		map[string]string{"rejected": remote.Refusal})
	b.expectDropped(uplink, "192.0.2.2", "192.0.2.3")
	b.expectDrift(false)
}

func TestAnIdleSwitchIsReadSeldom(t *testing.T) {
	b := start(t)
	b.apply(nil, nil)
	b.expectDrift(false)
	b.Load(session("ip access-list mudroom-dots-Ethernet48-in4", "deny ip any host 192.0.2.1", "permit ip any any",
		"interface Et48", "ip access-group mudroom-dots-Ethernet48-in4 in"))
	for range idleSkips {
		b.expectDrift(false)
	}
	b.expectDrift(true)
	b.apply(nil, nil)
	b.expectDropped(uplink)
}

func TestCheck(t *testing.T) {
	types := filter.Ranges{{Low: 1, High: 200}}
	for want, rule := range map[string]filter.Rule{
		"cannot rate-limit":         {Action: filter.Limit, Rate: 1000},
		"cannot match on length":    {Action: filter.Drop, Match: filter.Match{Length: filter.Only(100)}},
		"protocol 0":                {Action: filter.Drop, Match: filter.Match{Protocols: []uint8{0}}},
		"code only with a type":     {Action: filter.Drop, Match: filter.Match{ICMPCodes: filter.Only(1)}},
		"only the ports of TCP and": {Action: filter.Drop, Match: filter.Match{Protocols: []uint8{filter.SCTP}, SourcePorts: filter.Only(1)}},
		"name those protocols":      {Action: filter.Accept, Match: filter.Match{SourcePorts: filter.Only(1)}},
		"more than 1000":            {Action: filter.Drop, Match: filter.Match{ICMPTypes: types, ICMPCodes: types}},
	} {
		if err := New(Config{Interface: uplink}).Check(blocker.Order{Kind: blocker.ACL, Rules: []filter.Rule{rule}}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := New(Config{}).Check(drop("a", "192.0.2.1/32")); !strings.Contains(fmt.Sprint(err), "no interface") {
		t.Errorf("with no interface: %v", err)
	}
}

func TestAFullListIsShared(t *testing.T) {
	var orders []placed
	add := func(id, party string, size int) {
		orders = append(orders, placed{blocker.Order{ID: id, Client: party, Party: party}, [2][]entry{make([]entry, size)}})
	}
	for i := range 12 {
		add(fmt.Sprint(i), "a", maxOrderEntries-1)
	}
	add("small", "a", 1)
	add("neighbour", "b", maxOrderEntries)
	refused := blocker.Refusals{}
	lines := linesOf(orders, refused)
	if ids := slices.Sorted(maps.Keys(refused)); len(lines[acl.IPv4]) == 0 || !slices.Equal(ids, []string{"10", "11", "9"}) {
		t.Errorf("%d lines, and refused: %q", len(lines[acl.IPv4]), ids)
	}
}

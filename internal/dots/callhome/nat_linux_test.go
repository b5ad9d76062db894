package callhome

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker/nft"
	"github.com/mudroom/mudroom/internal/dots/callhome/providertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/testenv"
)

// behindNAT has two things on one host, since only their addresses matter:
//
//	10.20.4.1, .2 --- 10.20.4.254 gateway 198.51.100.1 --- 198.51.100.9, .10
//
// The gateway masquerades in both families, and forwards its port 123 to the second thing.
type behindNAT struct {
	t                        *testing.T
	inside, gateway, outside *lab.Host
}

func newBehindNAT(t *testing.T) behindNAT {
	l := lab.New(t)
	n := behindNAT{t, l.Host("inside"), l.Host("gateway"), l.Host("outside")}
	n.gateway.Link("lan", n.inside, "eth0", "")
	n.gateway.Link("wan", n.outside, "eth0", "")
	n.gateway.IP("address add 10.20.4.254/24 dev lan", "address add 198.51.100.1/24 dev wan", "address add fd00::fe/64 dev lan", "address add 2001:db8:9::1/64 dev wan")
	n.inside.IP("address add 10.20.4.1/24 dev eth0", "address add 10.20.4.2/24 dev eth0", "address add fd00::1/64 dev eth0",
		"route add default via 10.20.4.254", "route add ::/0 via fd00::fe")
	n.outside.IP("address add 198.51.100.9/24 dev eth0", "address add 198.51.100.10/24 dev eth0", "address add 2001:db8:9::9/64 dev eth0")
	n.gateway.Sysctl("ipv4/ip_forward", "1")
	n.gateway.Sysctl("ipv6/conf/all/forwarding", "1")
	n.gateway.Sysctl("netfilter/nf_conntrack_udp_timeout", "600")
	n.gateway.Run("nft -f " + l.Write("nat.nft", `table inet nat {
		chain in { type nat hook prerouting priority dstnat; iifname wan udp dport 123 dnat ip to 10.20.4.2:1123; }
		chain out { type nat hook postrouting priority srcnat; oifname wan masquerade; }
	}`))
	return n
}

func (n behindNAT) check(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

func (n behindNAT) socket(host *lab.Host, address string) (conn *net.UDPConn) {
	n.check(host.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)))
		return err
	}))
	n.t.Cleanup(func() { conn.Close() })
	return conn
}

func (n behindNAT) table(ctx context.Context, ipv6 bool, each func(Flow)) error {
	return n.gateway.Do(func() error { return KernelTable(ctx, ipv6, each) })
}

func addressOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func (n behindNAT) send(from *net.UDPConn, to netip.AddrPort, text string) {
	_, err := from.WriteToUDPAddrPort([]byte(text), to)
	n.check(err)
}

// await returns the source of a text, and fails at one that must not come.
func (n behindNAT) await(at *net.UDPConn, text string) netip.AddrPort {
	n.t.Helper()
	n.check(at.SetReadDeadline(time.Now().Add(time.Minute)))
	buffer := make([]byte, 100)
	size, source, err := at.ReadFromUDPAddrPort(buffer)
	if n.check(err); string(buffer[:size]) != text {
		n.t.Fatalf("%q came in the place of %q", buffer[:size], text)
	}
	return source
}

func (n behindNAT) reach(from, to *net.UDPConn) netip.AddrPort {
	n.t.Helper()
	n.send(from, addressOf(to), "hello")
	return n.await(to, "hello")
}

func TestOneThingIsSilencedBehindNATAndNotItsNeighbour(t *testing.T) {
	n, r := newBehindNAT(t), newRig(t)
	provider := r.listen("127.0.0.1:0", "provider.example")
	r.locator.Things, r.locator.Table = thingsAt("10.20.4.1", "10.20.4.2"), n.table
	n.check(n.gateway.Do(func() error { r.blocker = nft.New(); return nil }))
	registry, c := r.start(), provider.Accept()

	victim, bystander := n.socket(n.outside, "198.51.100.9:53"), n.socket(n.outside, "198.51.100.10:53")
	// The neighbour comes first, so the attacker's port is translated too.
	neighbour, attacker := n.socket(n.inside, "10.20.4.2:5000"), n.socket(n.inside, "10.20.4.1:5000")
	neighbourSeen, attackerSeen := n.reach(neighbour, victim), n.reach(attacker, victim)
	if neighbourSeen.Addr() != attackerSeen.Addr() || attackerSeen.Port() == 5000 {
		t.Fatalf("the victim sees %s and %s", neighbourSeen, attackerSeen)
	}
	target := addressOf(victim).Addr()
	c.Want("4.00", codes.PUT, mitigate+"1", providertest.Attack(netip.AddrPortFrom(attackerSeen.Addr(), 0), target))
	c.Want("4.00", codes.PUT, mitigate+"1", providertest.Attack(addressOf(attacker), target))
	c.Want("2.01", codes.PUT, mitigate+"1", providertest.Attack(attackerSeen, target))
	if status := awaitStatus(t, c, wire.Mitigating).JSON(); strings.Contains(status, "10.20.") {
		t.Errorf("the provider is told %s", status)
	}
	if got := outcome(registry.AllMitigations()[0].Origins, nil); got != "10.20.4.1/32#1:0-65535" {
		t.Errorf("the origins are %s", got)
	}

	otherPort := n.socket(n.inside, "10.20.4.1:0")
	silenced := func() {
		n.send(attacker, addressOf(victim), "the attack")
		n.send(otherPort, addressOf(victim), "the attack from another port")
		n.reach(neighbour, victim)
		n.reach(attacker, bystander)
	}
	silenced()

	// The attacker's port passes to the neighbour, and the provider asks again.
	n.gateway.Run("conntrack -F")
	if seen := n.reach(n.socket(n.inside, netip.AddrPortFrom(addressOf(neighbour).Addr(), attackerSeen.Port()).String()), victim); seen != attackerSeen {
		t.Fatalf("the neighbour is seen as %s, not as %s", seen, attackerSeen)
	}
	c.Want("2.04", codes.PUT, mitigate+"1", providertest.Attack(attackerSeen, target))
	silenced()

	c.Want("2.02", codes.DELETE, mitigate+"1", "")
	testenv.Await(t, "the end of the rules", func() bool { return !strings.Contains(n.gateway.Run("nft list ruleset"), "10.20.4.1") })
	n.reach(attacker, victim)
}

func TestTheKernelsTableShowsReflectorsAndIPv6(t *testing.T) {
	n := newBehindNAT(t)
	locator := NewLocator(LocatorConfig{Things: thingsAt("fd00::1", "10.20.4.2"), Site: campus, Table: n.table})
	locate := func(source dots.Source, target string) string {
		return outcome(locator.Locate(t.Context(), site.CallHome{}, dots.Request{Source: source, Target: dots.Target{Prefixes: prefixes(target)}}))
	}
	// These make the table longer than one datagram of netlink.
	flooder := n.socket(n.inside, "10.20.4.1:0")
	for port := range uint16(600) {
		n.send(flooder, netip.AddrPortFrom(netip.MustParseAddr("198.51.100.10"), 2000+port), "filler")
	}

	victim, reflector := n.socket(n.outside, "198.51.100.9:53"), n.socket(n.inside, "10.20.4.2:1123")
	n.send(victim, netip.MustParseAddrPort("198.51.100.1:123"), "forged")
	n.await(reflector, "forged")
	seen := n.reach(reflector, victim)
	if got := locate(dots.Source{Prefixes: prefixes(seen.Addr().String()), Ports: filter.Only(123)}, "198.51.100.9"); got != "10.20.4.2/32#2:0-65535" {
		t.Errorf("the reflector is %s", got)
	}

	seen = n.reach(n.socket(n.inside, "[fd00::1]:0"), n.socket(n.outside, "[2001:db8:9::9]:53"))
	if got := locate(dots.Source{Prefixes: prefixes("2001:db8:9::1"), Ports: filter.Only(seen.Port())}, "2001:db8:9::9"); got != "fd00::1/128#1:0-65535" {
		t.Errorf("behind NAT66 is %s", got)
	}

	var pinger net.PacketConn
	n.check(n.inside.Do(func() (err error) {
		pinger, err = new(net.ListenConfig).ListenPacket(t.Context(), "ip4:icmp", "10.20.4.2")
		return err
	}))
	defer pinger.Close()
	_, err := pinger.WriteTo([]byte{8, 0, 0xf7, 0xff, 0, 0, 0, 0}, &net.IPAddr{IP: net.IPv4(198, 51, 100, 10)})
	n.check(err)
	n.reach(reflector, victim) // The echo request has passed by the time that this has.
	for icmpType, want := range map[uint16]string{8: "10.20.4.2/32#2", 13: "out-of-scope"} {
		if got := locate(dots.Source{Prefixes: prefixes("198.51.100.1"), ICMPTypes: filter.Only(icmpType)}, "198.51.100.10"); got != want {
			t.Errorf("ICMP type %d is from %s, want %s", icmpType, got, want)
		}
	}

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := n.table(ended, false, func(Flow) {}); err == nil {
		t.Error("a search that was given up counts as whole")
	}
}

package nftables

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// cast is some hosts of one family.
type cast struct{ lamp, other, controller, cloud, stranger, spare node }

func forEachFamily(t *testing.T, test func(*rig, cast)) {
	for name, forms := range map[string][2]string{"IPv4": {"10.0.0.%d:80", "192.0.2.%d:80"}, "IPv6": {"[fd00::%d]:80", "[2001:db8::%d]:80"}} {
		t.Run(name, func(t *testing.T) {
			host := func(n byte, form int) node { return at(n, fmt.Sprintf(forms[form], n)) }
			test(newRig(t), cast{host(1, 0), host(2, 0), host(3, 0), host(4, 1), host(5, 0), host(6, 0)})
		})
	}
}

func (n node) using(other node) node {
	n.addr = other.addr
	return n
}

func (n node) onPort(port uint16) node {
	n.port = port
	return n
}

func (n node) prefix() []netip.Prefix {
	return []netip.Prefix{netip.PrefixFrom(n.addr, n.addr.BitLen())}
}

func peers(sets ...*acl.Set) acl.Match { return acl.Match{Peers: sets} }

func (r *rig) forgetConnections() {
	const deleteConnections = unix.NFNL_SUBSYS_CTNETLINK<<8 | 2
	var m nfnetlink.Message
	m.Begin(deleteConnections, 0, 0, 0, 0, 0)
	m.End()
	r.check(r.kernel.Exchange(m.Bytes, nil))
}

func TestNewAddressOpensNothing(t *testing.T) {
	forEachFamily(t, func(r *rig, c cast) {
		banned := acl.NewClass("banned", nil, nil)
		r.replace(enforcers.State{
			Policies: policies{"shut": {}, "open": open(), "wary": both(append(inBoth(acl.Deny, peers(banned)), open().From...)...)},
			Bindings: []enforcers.Binding{bind(c.lamp, "shut"), bind(c.other, "wary"), bind(c.controller, "open", "banned")},
		})
		r.expect(true, "a host that is not covered", udp(c.spare, c.cloud))
		r.expect(false, "routed from a new address", udp(c.lamp.using(c.spare), c.cloud))
		r.expect(false, "bridged from a new address", udp(c.lamp.using(c.spare), c.stranger))
		r.expect(false, "bridged to a new address", udp(c.stranger, c.lamp.using(c.spare)))
		r.expect(false, "behind a router", udp(c.stranger.using(c.lamp), c.cloud))
		r.expect(true, "outside a deny's class", udp(c.spare, c.other))
		r.expect(false, "leaving a deny's class", udp(c.controller.using(c.spare), c.other))
	})
}

func TestIntersectionsOfManyClasses(t *testing.T) {
	forEachFamily(t, func(r *rig, c cast) {
		all := peers(acl.NewClass("a", nil, nil), acl.NewClass("b", c.other.prefix(), nil), acl.NewClass("c", nil, nil))
		for action, rest := range map[acl.Action][]acl.Rule{acl.Permit: nil, acl.Deny: open().From} {
			r.replace(enforcers.State{
				Policies: policies{"lamp": both(append(inBoth(action, all), rest...)...), "open": open()},
				Bindings: []enforcers.Binding{bind(c.lamp, "lamp"), bind(c.other, "open", "a", "c"), bind(c.stranger, "open", "a", "c")},
			})
			r.expect(action == acl.Permit, "from one in all", udp(c.other, c.lamp))
			r.expect(action == acl.Permit, "to one in all", udp(c.lamp, c.other))
			r.expect(action == acl.Deny, "from one in two", udp(c.stranger, c.lamp))
		}
	})
}

func TestForgedSourcePassesNoClassRule(t *testing.T) {
	forEachFamily(t, func(r *rig, c cast) {
		local := peers(acl.NewClass("local-networks", prefixes("10.0.0.0/24", "fd00::/64"), nil))
		local.Protocol, local.ThingPorts = acl.Exactly(acl.UDP), acl.Exactly(5353)
		lamp := both(inBoth(acl.Permit, peers(acl.NewClass("maker", nil, nil)), peers(acl.NewClass("controller", c.controller.prefix(), nil)), local)...)
		for _, monitor := range []bool{false, true} {
			liar := open()
			liar.Monitor = monitor
			r.replace(enforcers.State{
				Policies: policies{"lamp": lamp, "liar": liar},
				Bindings: []enforcers.Binding{bind(c.lamp, "lamp", "maker"), bind(c.other, "lamp", "maker"), bind(c.stranger, "liar")},
			})
			r.expect(true, "a member", udp(c.other, c.lamp))
			r.expect(true, "the controller", udp(c.controller, c.lamp))
			r.expect(false, "as a member", udp(c.stranger.using(c.other), c.lamp))
			r.expect(false, "as the controller", udp(c.stranger.using(c.controller), c.lamp))
			r.expect(monitor, "as another thing, to anyone", udp(c.stranger.using(c.other), c.cloud))
			r.expect(true, "local at an address not yet known", udp(c.stranger.using(c.spare), c.lamp.onPort(5353)))
		}
	})
}

func TestTagsOpenNothing(t *testing.T) {
	const q, ad = 0x8100, 0x88a8
	forEachFamily(t, func(r *rig, c cast) {
		anyFrame := both(acl.Rule{Action: acl.Permit, Match: acl.Match{Family: acl.NonIP}})
		r.replace(enforcers.State{
			Policies: policies{"frames": anyFrame, "open": open()}, Unknown: "frames", ThingNetworks: c.spare.prefix(),
			Bindings: []enforcers.Binding{bind(c.lamp, "frames"), bind(c.other, "open")},
		})
		try := func(want bool, from, to node, tags ...uint16) {
			r.Helper()
			p := udp(from, to)
			p.tags = tags
			r.expect(want, "tagged", p)
		}
		for _, tags := range [][]uint16{{q, 0}, {ad, 0}, {q, 0xe000}, {q, 5}, {q, 0, q, 0}, {ad, 0, q, 0}, {q, 0, ad, 0}, {q, 5, q, 0}, {q, 0, q, 5}, {q, 0, q, 0, q, 0}} {
			try(false, c.lamp, c.stranger, tags...)
			try(false, c.lamp, c.cloud, tags...)
			try(false, c.stranger, c.lamp, tags...)
			try(false, c.spare, c.stranger, tags...)
			try(len(tags) == 2, c.other, c.stranger, tags...)
		}
		try(true, c.other, c.cloud, q, 0, q, 0)
		try(true, c.controller, c.stranger, ad, 5, q, 6)

		r.box.Sysctl("bridge/bridge-nf-filter-vlan-tagged", "0")
		try(true, c.lamp, c.stranger, q, 0)
		_, err := r.Repair(r.Context())
		r.check(err) // The bridge has learnt no thing, and its subnet has none.
		try(false, c.lamp, c.stranger, q, 0)
		try(false, c.stranger, c.lamp, ad, 0)
		try(true, c.other, c.stranger)
	})
}

func TestPPPoEIsNotTakenForIP(t *testing.T) {
	r, lamp, other := newRig(t), at(1, "10.0.0.1:80"), at(2, "10.0.0.2:80")
	packet := udp(lamp, other).frame(nil)[14:]
	session := probe{from: lamp, to: other, etherType: unix.ETH_P_PPP_SES}
	session.inner = slices.Concat([]byte{0x11, 0, 0, 1}, short(uint16(len(packet)+2)), []byte{0, 0x21}, packet)
	for _, etherType := range []uint16{unix.ETH_P_IP, unix.ETH_P_PPP_SES} {
		policy := both(append(inBoth(acl.Permit, acl.Match{}), acl.Rule{Action: acl.Permit, Match: acl.Match{Family: acl.NonIP, EtherType: acl.Exactly(etherType)}})...)
		r.replace(enforcers.State{Policies: policies{"p": policy}, Bindings: []enforcers.Binding{bind(lamp, "p")}})
		r.expect(etherType == session.etherType, "PPPoE", session)
	}
}

func TestLostConnectionOpensNothing(t *testing.T) {
	forEachFamily(t, func(r *rig, c cast) {
		caller := both(inBoth(acl.Permit, acl.Match{Protocol: acl.Exactly(acl.TCP), Opener: acl.Thing})...)
		deaf := both(append(inBoth(acl.Deny, acl.Match{Protocol: acl.Exactly(acl.TCP), Opener: acl.Peer}), open().From...)...)
		for _, policy := range []enforcers.Policy{caller, deaf} {
			r.replace(enforcers.State{Policies: policies{"p": open()}, Bindings: []enforcers.Binding{bind(c.lamp, "p")}})
			r.expect(true, "opening", tcp(c.cloud, c.lamp, true, false))
			r.expect(true, "answering", tcp(c.lamp, c.cloud, true, true))
			r.apply(enforcers.Change{Policies: policies{"p": policy}})
			r.expect(false, "revoked", tcp(c.lamp, c.cloud, false, true))
			for _, loose := range []string{"1", "0"} {
				r.box.Sysctl("netfilter/nf_conntrack_tcp_loose", loose)
				r.forgetConnections()
				r.expect(false, "forgotten, from the thing", tcp(c.lamp, c.cloud, false, true))
				r.expect(false, "forgotten, to the thing", tcp(c.cloud, c.lamp, false, true))
			}
			r.expect(true, "calling", tcp(c.lamp.onPort(99), c.cloud, true, false))
		}
	})
}

func TestMarksAreLeftAlone(t *testing.T) {
	forEachFamily(t, func(r *rig, c cast) {
		r.nft(`table inet theirs {
			chain before { type filter hook forward priority -10; udp dport 80 meta mark set 0xabcd1234; }
			chain after { type filter hook forward priority 10; udp dport 80 meta mark != 0xabcd1234 drop; }
		}`)
		lamp := both(inBoth(acl.Permit, peers(acl.NewClass("maker", c.cloud.prefix(), nil)))...)
		r.replace(enforcers.State{Policies: policies{"lamp": lamp}, Bindings: []enforcers.Binding{bind(c.lamp, "lamp", "maker"), bind(c.other, "lamp", "maker")}})
		r.expect(true, "bridged", udp(c.lamp, c.other))
		r.expect(true, "routed", udp(c.cloud, c.lamp))
		r.expect(false, "denied", udp(c.lamp, c.stranger))
	})
}

func TestUnsafeSettingsAreRefused(t *testing.T) {
	lamp := at(1, "10.0.0.1:80")
	for path, values := range map[string][2]string{
		"netfilter/nf_conntrack_tcp_loose": {"1", "0"}, "bridge/bridge-nf-filter-vlan-tagged": {"0", "1"},
		"bridge/bridge-nf-call-iptables": {"0", "1"}, "bridge/bridge-nf-call-ip6tables": {"0", "1"},
	} {
		r := newRig(t)
		named := func(err error) {
			t.Helper()
			if want := "net." + strings.ReplaceAll(path, "/", ".") + " is " + values[0]; err == nil || !strings.Contains(err.Error(), want) {
				t.Fatalf("got %v, want %q", err, want)
			}
		}
		r.box.Sysctl(path, values[0])
		r.replace(enforcers.State{Policies: policies{"shut": {Monitor: true}}, ThingNetworks: prefixes("10.0.0.0/8")})
		named(r.Apply(t.Context(), enforcers.Change{Policies: policies{"shut": {}}, Bind: []enforcers.Binding{bind(lamp, "shut")}}))
		r.expect(true, "refused", udp(lamp, at(2, "192.0.2.1:80")))

		r.box.Sysctl(path, values[1])
		must(r.Repair(t.Context()))
		r.expect(false, "set right", udp(lamp, at(2, "192.0.2.1:80")))

		r.box.Sysctl(path, values[0])
		_, err := r.Repair(t.Context())
		named(err)
		r.apply(enforcers.Change{Unbind: []acl.MAC{lamp.mac}})

		r.check(r.Close())
		r.open()
		named(r.Replace(t.Context(), enforcers.State{Policies: policies{"shut": {}}, ThingNetworks: prefixes("10.0.0.0/8")}))
	}
}

func TestBridgeSettingsMatterOnceAThingIsBridged(t *testing.T) {
	r, lamp := newRig(t), at(1, "10.0.0.1:80")
	r.box.Sysctl("bridge/bridge-nf-call-iptables", "0")
	r.replace(enforcers.State{Policies: policies{"shut": {}}, Bindings: []enforcers.Binding{bind(lamp, "shut")}})
	r.box.IP("link set left type bridge_slave learning on")
	r.passes(udp(lamp, at(2, "10.0.0.2:80")))
	if _, err := r.Repair(t.Context()); err == nil || !strings.Contains(err.Error(), `bridged IPv4 passes unseen on "br0"`) {
		t.Errorf("got %v", err)
	}
}

func TestRevokingEndsARealConnection(t *testing.T) {
	r := newBox(t)
	lamp, server := r.lab.Host("lamp"), r.lab.Host("server")
	r.box.Link("left", lamp, "eth0", "02:00:00:00:00:01")
	r.box.Link("right", server, "eth0", "")
	r.box.IP("link add br0 up type bridge", "link set left master br0", "link set right master br0")
	lamp.IP("address add 10.0.0.1/24 dev eth0")
	server.IP("address add 10.0.0.2/24 dev eth0")
	policy := func(members ...netip.Addr) policies {
		cloud := []*acl.Set{acl.NewDNSName("cloud.example", members)}
		return policies{"lamp": both(
			acl.Rule{Action: acl.Permit, Match: acl.Match{Family: acl.NonIP, EtherType: acl.Exactly(unix.ETH_P_ARP)}},
			acl.Rule{Action: acl.Permit, Match: acl.Match{Protocol: acl.Exactly(acl.TCP), Opener: acl.Thing, Peers: cloud}},
			acl.Rule{Action: acl.Permit, Match: acl.Match{Protocol: acl.Exactly(acl.UDP), PeerPorts: acl.Exactly(53), Peers: cloud}})}
	}
	r.replace(enforcers.State{Policies: policy(netip.MustParseAddr("10.0.0.2")), Bindings: []enforcers.Binding{bind(at(1, "10.0.0.1:0"), "lamp")}})
	var listener net.Listener
	var stream, datagrams, receiver net.Conn
	r.check(server.Do(func() error {
		listener, receiver = must(net.Listen("tcp4", ":443")), must(net.ListenUDP("udp4", &net.UDPAddr{Port: 53}))
		return nil
	}))
	r.check(lamp.Do(func() error {
		stream, datagrams = must(net.DialTimeout("tcp", "10.0.0.2:443", 10*time.Second)), must(net.Dial("udp", "10.0.0.2:53"))
		return nil
	}))
	accepted := must(listener.Accept())
	for _, conn := range []interface{ Close() error }{listener, stream, datagrams, receiver, accepted} {
		defer conn.Close()
	}
	arrives := func(from, to net.Conn, size int, patience time.Duration) bool {
		must(from.Write(make([]byte, size)))
		r.check(to.SetReadDeadline(time.Now().Add(patience)))
		n, _ := to.Read(make([]byte, size))
		return n == size
	}
	if !arrives(stream, accepted, 1, 10*time.Second) || !arrives(accepted, stream, 1, 10*time.Second) || !arrives(datagrams, receiver, 5000, 10*time.Second) {
		t.Fatal("the connection or the fragments did not pass")
	}
	rules := r.box.Run("nft --handle list chain inet mudroom-serve from4.lamp")
	r.apply(enforcers.Change{Policies: policy()})
	if arrives(stream, accepted, 1, 200*time.Millisecond) || arrives(accepted, stream, 1, 200*time.Millisecond) {
		t.Error("the connection outlived its permit")
	}
	if now := r.box.Run("nft --handle list chain inet mudroom-serve from4.lamp"); now != rules {
		t.Errorf("a change of members touched rules:\n%s\n%s", rules, now)
	}
}

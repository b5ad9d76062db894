package nft

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	policy "github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/enforcers/nftables"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/lab"
)

// router is a box between two hosts, each of which has the addresses .2 to .4:
//
//	inside 10.20.0.0/24 ── box (.1) ── outside 198.51.100.0/24
type router struct {
	*rig
	inside, outside *lab.Host
}

const insideMAC = "02:00:00:00:00:02"

func newRouter(tb testing.TB) *router {
	r := &router{rig: newRig(tb)}
	r.inside, r.outside = r.lab.Host("inside"), r.lab.Host("outside")
	r.box.Sysctl("ipv4/ip_forward", "1")
	r.box.Link("lan", r.inside, "eth0", insideMAC)
	r.box.Link("wan", r.outside, "eth0", "")
	r.box.IP("address add 10.20.0.1/24 dev lan", "address add 198.51.100.1/24 dev wan")
	for host, network := range map[*lab.Host]string{r.inside: "10.20.0.", r.outside: "198.51.100."} {
		host.IP("address add "+network+"2/24 dev eth0", "address add "+network+"3/24 dev eth0", "address add "+network+"4/24 dev eth0",
			"route add default via "+network+"1")
	}
	return r
}

func (r *router) socket(host *lab.Host, address string) (conn *net.UDPConn) {
	r.check(host.Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)))
		return err
	}))
	r.Cleanup(func() { conn.Close() })
	return conn
}

// A flow is UDP from one socket to another.
type flow struct {
	*router
	from, to *net.UDPConn
	target   netip.AddrPort
}

func (r *router) flow(from, to *net.UDPConn) *flow {
	return &flow{r, from, to, to.LocalAddr().(*net.UDPAddr).AddrPort()}
}

const packetSize, headersSize = 128, 28

func (f *flow) send(count int) {
	for range count {
		_, err := f.from.WriteToUDPAddrPort(make([]byte, packetSize-headersSize), f.target)
		f.check(err)
	}
}

// receive waits for so many packets, and returns who sent the last.
func (f *flow) receive(count int) (sender netip.AddrPort) {
	f.Helper()
	f.check(f.to.SetReadDeadline(time.Now().Add(time.Minute)))
	for range count {
		var err error
		_, sender, err = f.to.ReadFromUDPAddrPort(make([]byte, packetSize))
		f.check(err)
	}
	return sender
}

func (f *flow) passes() netip.AddrPort { f.Helper(); f.send(3); return f.receive(3) }

// isDroppedBy sends packets until the order has counted them, and checks that none came.
func (f *flow) isDroppedBy(id string, count int) {
	f.Helper()
	want := f.inspect().Traffic[id].Dropped().Plus(blocker.Volume{Packets: uint64(count), Bytes: uint64(count * packetSize)})
	f.send(count)
	f.lab.Await("the drops to be counted", func() bool { return f.inspect().Traffic[id].Dropped() == want })
	f.isQuiet()
}

// isQuiet can miss a packet on a slow machine, but never finds one that was not sent.
func (f *flow) isQuiet() {
	f.Helper()
	f.check(f.to.SetReadDeadline(time.Now().Add(20 * time.Millisecond)))
	if _, err := f.to.Read(make([]byte, packetSize)); err == nil {
		f.Fatalf("a packet from %s reached %s", f.from.LocalAddr(), f.target)
	}
}

func TestStreamStopsAndResumes(t *testing.T) {
	r := newRouter(t)
	target, loud := r.socket(r.inside, "10.20.0.2:53"), r.socket(r.outside, "198.51.100.2:1000")
	attack, lesser := r.flow(loud, target), r.flow(r.socket(r.outside, "198.51.100.3:1000"), target)
	attack.passes()
	order := request("m", filter.Match{Destinations: prefixes("10.20.0.0/30")})
	r.apply(order)
	attack.isDroppedBy("m", 5)
	lesser.isDroppedBy("m", 2)
	r.flow(loud, r.socket(r.inside, "10.20.0.4:53")).passes()

	// A restart, with one order ended meanwhile and one new, keeps the counts of the other.
	r.apply(order, request("ended", filter.Match{Destinations: prefixes("10.20.0.4/32")}))
	r.restart()
	r.apply(order, request("new", filter.Match{Destinations: prefixes("10.20.0.9/32")}))
	r.flow(loud, r.socket(r.inside, "10.20.0.4:54")).passes()
	got, want := r.inspect().Traffic["m"], []blocker.Talker{
		{Source: netip.MustParseAddr("198.51.100.2"), Dropped: blocker.Volume{Packets: 5, Bytes: 5 * packetSize}},
		{Source: netip.MustParseAddr("198.51.100.3"), Dropped: blocker.Volume{Packets: 2, Bytes: 2 * packetSize}},
	}
	if got.Dropped().Packets != 7 || !slices.Equal(got.Talkers, want) {
		t.Errorf("after a restart: %+v", got)
	}
	r.apply()
	attack.passes()
}

func TestRateIsInBytesASecondForTheWholeRule(t *testing.T) {
	const allowed, sent = 20, 200
	r := newRouter(t)
	source := r.socket(r.outside, "198.51.100.2:1000")
	flows := []*flow{r.flow(source, r.socket(r.inside, "10.20.0.2:53")), r.flow(source, r.socket(r.inside, "10.20.0.4:53"))}
	flows[0].passes()
	flows[1].passes()
	rule := filter.Rule{Match: filter.Match{Destinations: prefixes("10.20.0.2/32", "10.20.0.4/32")}, Action: filter.Limit, Rate: allowed * packetSize}
	start := time.Now()
	r.apply(acl("limit", rule))
	var count blocker.Count
	for i, f := range flows {
		before := count
		f.send(sent / 2)
		r.lab.Await("the packets to be counted", func() bool {
			count = r.inspect().Traffic["limit"].Rules[0]
			return count.Matched.Packets == uint64(i+1)*sent/2
		})
		count = r.inspect().Traffic["limit"].Rules[0]
		f.receive(sent/2 - int(count.Dropped.Packets-before.Dropped.Packets))
		f.isQuiet()
	}
	// A second's worth is there to begin with.
	most := allowed * (1 + time.Since(start).Seconds())
	if passed := sent - count.Dropped.Packets; passed < allowed || float64(passed) > most {
		t.Errorf("%d packets passed, and not %d to %.0f", passed, allowed, most)
	}

	rule.Rate = 0
	r.apply(acl("limit", rule))
	flows[0].isDroppedBy("limit", 3)
}

func TestBehindNAT(t *testing.T) {
	r := newRouter(t)
	r.nft(`table ip nat {
		chain out { type nat hook postrouting priority srcnat; oifname wan masquerade; }
		chain in { type nat hook prerouting priority dstnat; udp dport 8053 dnat to 10.20.0.4:53; }
	}`)
	victim, thing := r.socket(r.outside, "198.51.100.2:53"), r.socket(r.inside, "10.20.0.2:1000")
	attack, neighbour := r.flow(thing, victim), r.flow(r.socket(r.inside, "10.20.0.3:1000"), victim)
	replies := &flow{r, victim, thing, attack.passes()}
	forwarded := &flow{r, victim, r.socket(r.inside, "10.20.0.4:53"), netip.MustParseAddrPort("198.51.100.1:8053")}
	replies.passes()
	forwarded.passes()

	silence := request("home", filter.Match{Sources: prefixes("10.20.0.2/32"), Destinations: prefixes("198.51.100.2/32")})
	silence.Kind = blocker.CallHome
	r.apply(silence)
	attack.isDroppedBy("home", 3)
	neighbour.passes()

	r.apply(request("m", filter.Match{Destinations: prefixes("10.20.0.0/24")}))
	replies.isDroppedBy("m", 3)
	forwarded.isDroppedBy("m", 3)
	attack.passes()
}

func TestAcceptOpensNothingThatMUDDenies(t *testing.T) {
	r := newRouter(t)
	r.box.Sysctl("netfilter/nf_conntrack_tcp_loose", "0")
	var enforcer *nftables.Enforcer
	denied := make(chan struct{}, 100)
	r.check(r.box.Do(func() (err error) {
		enforcer, err = nftables.Open(nftables.Options{OnViolation: func(enforcers.Violation) { denied <- struct{}{} }})
		return err
	}))
	defer enforcer.Close()
	ntp := []policy.Rule{{Action: policy.Permit, Match: policy.Match{Protocol: policy.Exactly(policy.UDP), PeerPorts: policy.Exactly(123)}}}
	r.check(enforcer.Replace(t.Context(), enforcers.State{
		Policies: map[string]enforcers.Policy{"clock": {Policy: policy.Policy{From: ntp, To: ntp}}},
		Bindings: []enforcers.Binding{{MAC: policy.MAC{2, 0, 0, 0, 0, 2}, Policy: "clock"}},
	}))
	thing := r.socket(r.inside, "10.20.0.2:1000")
	permitted, forbidden := r.flow(thing, r.socket(r.outside, "198.51.100.2:123")), r.flow(thing, r.socket(r.outside, "198.51.100.2:53"))
	everything := filter.Match{Destinations: prefixes("198.51.100.0/24")}
	for _, action := range []filter.Action{filter.Accept, filter.Limit} {
		r.apply(acl("open", filter.Rule{Match: everything, Action: action, Rate: 1 << 20}), request("m", everything))
		forbidden.send(1)
		r.lab.Await("MUD to deny the packet", func() bool { return len(denied) > 0 })
		<-denied
		forbidden.isQuiet()
		permitted.passes()
		if matched := r.inspect().Traffic["open"].Rules[0].Matched; matched.Packets != 4 {
			t.Errorf("%s matched %+v", action, matched)
		}
	}
	r.apply(request("m", everything))
	permitted.isDroppedBy("m", 3)
	if drift, err := enforcer.Repair(t.Context()); drift != nil || err != nil {
		t.Errorf("MUD's tables were touched: %q, %v", drift, err)
	}
}

func TestBridgedTraffic(t *testing.T) {
	r := newRouter(t)
	r.box.Sysctl("bridge/bridge-nf-call-iptables", "1")
	r.box.IP("address flush dev lan", "link add br0 up type bridge", "link set lan master br0", "link set wan master br0")
	r.outside.IP("address add 10.20.0.9/24 dev eth0")
	r.lab.Await("the bridge to forward", func() bool {
		return strings.Count(r.box.Run("ip -d link show master br0"), "state forwarding") == 2
	})
	attack := r.flow(r.socket(r.outside, "10.20.0.9:1000"), r.socket(r.inside, "10.20.0.2:53"))
	attack.passes()
	r.apply(request("m", filter.Match{Destinations: prefixes("10.20.0.2/32")}))
	attack.isDroppedBy("m", 3)
}

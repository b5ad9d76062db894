package watch

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"golang.org/x/net/bpf"

	"github.com/mudroom/mudroom/internal/capture"
)

// bench is a judge whose ports are p1 to p3 with things, the uplink up, the route
// wan, and br0 going out. Its clock stands still.
type bench struct {
	*judge
	news
	log   bytes.Buffer
	now   time.Time
	ports map[string]*port
}

func newBench(tb testing.TB, watch string) *bench {
	b := &bench{now: time.Unix(1_800_000_000, 0), ports: map[string]*port{}}
	config := b.configure(siteOf(tb, `{dns-servers: [192.0.2.1, 192.0.2.53, 198.51.100.2, "2001:db8::1"], watch: {`+watch+`}}`))
	config.Now, config.Log = func() time.Time { return b.now }, slog.New(slog.NewTextHandler(&b.log, nil))
	b.judge = newJudge(newWatcher(config), func() {})
	b.site, b.routed = config.Site, []netip.Prefix{netip.MustParsePrefix("198.51.100.2/32")}
	b.own = map[netip.Addr]bool{netip.MustParseAddr("192.0.2.1"): true, netip.MustParseAddr("2001:db8::1"): true, netip.MustParseAddr("fe80::1"): true}
	for i, p := range []port{
		{name: "p1", behind: things}, {name: "p2", behind: things}, {name: "p3", behind: things}, {name: "up", behind: servers},
		{name: "wan", behind: routedServers, routed: b.routed}, {name: "br0", hearsHost: true},
	} {
		p.index, b.ports[p.name] = i+1, &p
	}
	return b
}

type arrival struct {
	port string
	data []byte
}

func (b *bench) pass(arrivals ...arrival) {
	for _, a := range arrivals {
		f := frame{capture.DecodeEthernet(a.data), b.ports[a.port], a.port == "br0", true}
		f.Time = b.now
		b.frame(&f)
	}
}

func message6(kind byte, duid, addr string) []byte {
	message := append([]byte{kind, 1, 2, 3, 0, 1, 0, byte(len(duid))}, duid...)
	if addr == "" {
		return message
	}
	return slices.Concat(message, []byte{0, 3, 0, 40}, make([]byte, 12), []byte{0, 5, 0, 24}, net.ParseIP(addr), words(60, 3600))
}

// client6 always bears the lamp's DUID.
func client6(mac, from string, kind byte, addr string) []byte {
	return udp(mac, "33:33:00:01:00:02", "["+from+"]:546", "[ff02::1:2]:547", message6(kind, "lamp", addr))
}

func reply6(to, duid, addr string) []byte {
	return udp(gatewayMAC, lampMAC, "[fe80::1]:547", "["+to+"]:546", message6(7, duid, addr))
}

type verdict struct {
	watch    string
	arrivals []arrival
	want     []string
	forged   uint64
}

func verdicts() map[string]verdict {
	const asked, leased = "dhcp lamp at p1", "dhcp lamp trusted +192.0.2.100 for 1h0m0s at p1"
	const asked6, leased6 = "dhcpv6 lamp at p1", "dhcpv6 lamp trusted +2001:db8::100 for 1h0m0s at p1"
	const answered = "dns [cloud.example cdn.example] [203.0.113.7] 30s"
	ask, ack := arrival{"p1", requestFrom(lampMAC, lampMAC)}, arrival{"br0", ackFrom("192.0.2.1", lampMAC, "192.0.2.100")}
	ask6, grant6 := arrival{"p1", client6(lampMAC, "fe80::a", 3, "")}, arrival{"br0", reply6("fe80::a", "lamp", "2001:db8::100")}
	remoteAck := ackFrom("198.51.100.2", lampMAC, "192.0.2.100")
	relayedAck := ackFrom("192.0.2.1", lampMAC, "192.0.2.100", option(54, "\xc6\x33\x64\x02"))
	relayed := udp(rogueMAC, gatewayMAC, "198.51.100.9:67", "192.0.2.1:67", message4(dhcpv4.MessageTypeRequest, lampMAC,
		dhcpv4.WithGatewayIP(net.ParseIP("192.0.2.9")), option(82, "\x01\x07Gi1/0/7\x02\x05lib-1")))
	query := func(server string) arrival {
		return arrival{"p1", udp(lampMAC, gatewayMAC, "192.0.2.100:4000", server+":53", dnsMessage("cloud.example."))}
	}
	response := dnsMessage("Cloud.example.", "cloud.example. 30 CNAME cdn.example.", "cdn.example. 60 A 203.0.113.7", "other.example. 5 A 203.0.113.66")
	answer := func(server string) []byte {
		return udp(gatewayMAC, lampMAC, server+":53", "192.0.2.100:4000", response)
	}
	answer6 := udp(gatewayMAC, lampMAC, "[2001:db8::1]:53", "[2001:db8::100]:4000", response)
	nak := udp(gatewayMAC, everyone, "192.0.2.1:67", "255.255.255.255:68", message4(dhcpv4.MessageTypeNak, lampMAC))
	type in = []arrival
	type out = []string
	return map[string]verdict{
		"a request": {"", in{{"p1", tagged(20, requestFrom(lampMAC, lampMAC, option(161, lampURL), option(12, "desk"), option(60, "udhcp"), option(82, "\x01\x07Gi1/0/7")))}},
			out{"dhcp lamp " + lampURL + ` at p1 vlan 20 named desk ["udhcp"]`}, 0},
		"this host's ACK, once":     {"", in{ask, ack, ack}, out{asked, leased}, 0},
		"a bad URL gets a lease":    {"", in{{"p1", requestFrom(lampMAC, lampMAC, option(161, "http://a/"))}, ack}, out{asked, leased}, 0},
		"a NAK":                     {"", in{ask, {"br0", nak}}, out{asked, "dhcp lamp trusted refused at p1"}, 0},
		"a thing's NAK":             {"", in{ask, {"p2", nak}}, out{asked}, 1},
		"a thing's ACK":             {"dhcp-servers: 192.0.2.1", in{ask, {"p2", ack.data}, {"p1", ack.data}}, out{asked}, 2},
		"an ACK that was routed":    {"dhcp-servers: 198.51.100.2", in{ask, {"br0", remoteAck}}, out{asked}, 0},
		"an ACK by the route":       {"dhcp-servers: 198.51.100.2", in{ask, {"wan", remoteAck}}, out{asked, leased}, 0},
		"a VLAN on the route":       {"dhcp-servers: 198.51.100.2", in{ask, {"wan", tagged(20, remoteAck)}}, out{asked}, 0},
		"a resolver is no server":   {"", in{ask, {"wan", remoteAck}}, out{asked}, 0},
		"an ACK by an uplink":       {"uplinks: up", in{ask, {"up", remoteAck}}, out{asked, leased}, 0},
		"another server's":          {"uplinks: up, dhcp-servers: 198.51.100.3", in{ask, {"up", remoteAck}}, out{asked}, 0},
		"renewals that go past":     {"", in{ask, {"br0", relayedAck}}, out{asked, "dhcp lamp trusted +192.0.2.100 at p1"}, 0},
		"renewals that are heard":   {"dhcp-servers: 198.51.100.2", in{ask, {"br0", relayedAck}}, out{asked, leased}, 0},
		"another's chaddr":          {"", in{{"p2", requestFrom(rogueMAC, lampMAC, option(161, evilURL))}, ack}, nil, 1},
		"a request that is echoed":  {"", in{ask, {"p2", ask.data}, ack}, out{asked, leased}, 1},
		"a thing that plays relay":  {"relays: 198.51.100.9", in{{"p2", relayed}, ack}, nil, 1},
		"an unlisted relay":         {"uplinks: up", in{{"up", relayed}, ack}, nil, 0},
		"a relay":                   {"uplinks: up, relays: 198.51.100.9", in{{"up", relayed}, ack}, out{"dhcp lamp at up on lib-1 Gi1/0/7", "dhcp lamp trusted +192.0.2.100 at up"}, 0},
		"a release":                 {"", in{ask, ack, {"p1", releaseFrom(lampMAC, lampMAC, "192.0.2.100")}}, out{asked, leased, "dhcp lamp trusted -192.0.2.100 at p1"}, 0},
		"a release of another's":    {"", in{ask, ack, {"p2", releaseFrom(rogueMAC, rogueMAC, "192.0.2.100")}, {"p2", releaseFrom(lampMAC, lampMAC, "192.0.2.100")}}, out{asked, leased}, 2},
		"a decline of another's":    {"", in{ask, ack, {"p2", requestFrom(rogueMAC, rogueMAC, option(53, "\x04"), option(50, "\xc0\x00\x02\x64"))}}, out{asked, leased}, 1},
		"an address that moves":     {"", in{ask, ack, {"p2", requestFrom(rogueMAC, rogueMAC)}, {"br0", ackFrom("192.0.2.1", rogueMAC, "192.0.2.100")}}, out{asked, leased, "dhcp rogue at p2", "dhcp rogue trusted +192.0.2.100 for 1h0m0s at p2"}, 0},
		"another's client ID":       {"", in{ask, ack, {"p2", requestFrom(rogueMAC, rogueMAC, option(61, "\x01\x02\x00\x00\x00\x00\x0a"))}, {"br0", ackFrom("192.0.2.1", rogueMAC, "192.0.2.100")}}, out{asked, leased, "dhcp rogue at p2"}, 1},
		"DHCPv6":                    {"", in{ask6, grant6, {"p1", client6(lampMAC, "fe80::a", 8, "2001:db8::100")}}, out{asked6, leased6, "dhcpv6 lamp trusted -2001:db8::100 at p1"}, 0},
		"a thing's reply":           {"", in{ask6, {"p2", grant6.data}}, out{asked6}, 1},
		"an echo with another MAC":  {"", in{ask6, {"p2", client6(rogueMAC, "fe80::a", 3, "")}, grant6}, out{asked6, leased6}, 1},
		"a DHCPv6 release, forged":  {"", in{ask6, grant6, {"p2", client6(rogueMAC, "fe80::b", 8, "2001:db8::100")}}, out{asked6, leased6}, 1},
		"another's DUID":            {"", in{ask6, grant6, {"p2", client6(rogueMAC, "fe80::b", 3, "")}, {"br0", reply6("fe80::b", "lamp", "2001:db8::100")}}, out{asked6, leased6, "dhcpv6 rogue at p2"}, 1},
		"ARP":                       {"", in{{"p1", arpFrom(lampMAC, lampMAC, "192.0.2.7")}, {"p1", arpFrom(lampMAC, lampMAC, "0.0.0.0")}}, out{"arp lamp +192.0.2.7 at p1"}, 0},
		"ARP for others":            {"", in{{"p2", arpFrom(rogueMAC, lampMAC, "192.0.2.7")}, {"p2", arpFrom(rogueMAC, rogueMAC, "192.0.2.1")}}, nil, 2},
		"LLDP speaks for its frame": {"", in{{"p2", ethernet(rogueMAC, "01:80:c2:00:00:0e", 0x88cc, []byte("\x02\x07\x04\x02\x00\x00\x00\x00\x0a\xfe\x1f\x00\x00\x5e\x01"+evilURL))}}, out{"lldp rogue " + evilURL + " at p2"}, 0},
		"the gateway's MAC":         {"uplinks: up", in{ask, {"up", remoteAck}, {"p2", requestFrom(gatewayMAC, gatewayMAC, option(161, evilURL))}}, out{asked, leased}, 1},
		"this host's answers":       {"", in{{"br0", answer("192.0.2.1")}, {"br0", answer6}}, out{answered, answered}, 0},
		"an answer by the route":    {"", in{query("198.51.100.2"), {"wan", answer("198.51.100.2")}, {"br0", answer("198.51.100.2")}}, out{answered}, 0},
		"an answer nobody asked":    {"", in{{"wan", answer("198.51.100.2")}}, nil, 0},
		"another resolver":          {"uplinks: up", in{query("203.0.113.53"), {"up", answer("203.0.113.53")}}, nil, 0},
		"a thing answers itself":    {"", in{query("198.51.100.2"), {"p1", answer("198.51.100.2")}, {"br0", answer("198.51.100.2")}}, nil, 1},
		"a thing answers another":   {"", in{{"p2", requestFrom(rogueMAC, rogueMAC)}, query("192.0.2.53"), {"p2", answer("192.0.2.53")}}, out{"dhcp rogue at p2"}, 1},
		"a resolver on the bridge":  {"", in{query("192.0.2.53"), {"p3", answer("192.0.2.53")}}, out{answered}, 0},
		"only uplinks, once named":  {"uplinks: up", in{query("192.0.2.53"), {"p3", answer("192.0.2.53")}, {"up", answer("192.0.2.53")}}, out{answered}, 1},
		"this host's IPv6, routed":  {"", in{{"p2", answer6}, {"br0", answer6}}, nil, 1},
	}
}

func TestVerdicts(t *testing.T) {
	for name, c := range verdicts() {
		b := newBench(t, c.watch)
		if b.pass(c.arrivals...); !slices.Equal(b.lines, c.want) || b.Stats().Forged != c.forged {
			t.Errorf("%s: got %q and %d forged, want %q and %d\n%s", name, b.lines, b.Stats().Forged, c.want, c.forged, &b.log)
		}
	}
}

// keeps runs a port's filter as the kernel would.
func (b *bench) keeps(a arrival) bool {
	code := filterFor(b.ports[a.port], b.site, b.own)
	for i := range code {
		if _, asksType := code[i].(bpf.LoadExtension); asksType {
			code[i] = bpf.LoadConstant{Dst: bpf.RegA, Val: map[bool]uint32{true: packetOutgoing}[a.port == "br0"]}
		}
	}
	return must(must(bpf.NewVM(code)).Run(a.data)) > 0
}

func TestFilter(t *testing.T) {
	for name, c := range verdicts() {
		b := newBench(t, c.watch)
		for _, a := range c.arrivals {
			if !b.keeps(a) || !b.keeps(arrival{a.port, tagged(1, tagged(0, a.data))}) {
				t.Errorf("%s: the filter drops a frame at %s", name, a.port)
			}
		}
	}
	b := newBench(t, "")
	ordinary := udp(lampMAC, gatewayMAC, "192.0.2.100:4000", "203.0.113.7:443", nil)
	laterFragment, tcp := requestFrom(lampMAC, lampMAC), requestFrom(lampMAC, lampMAC)
	laterFragment[21], tcp[23] = 1, capture.ProtocolTCP
	for port := range b.ports {
		for i, data := range [][]byte{ordinary, tagged(1, ordinary), laterFragment, tcp, udp(lampMAC, gatewayMAC, "[2001:db8::100]:4000", "[2001:db8::7]:443", nil)} {
			if b.keeps(arrival{port, data}) {
				t.Errorf("%s keeps ordinary frame %d", port, i)
			}
		}
	}
}

func TestMalformedIsCountedAndLoggedOnce(t *testing.T) {
	b := newBench(t, "")
	whole := requestFrom(lampMAC, lampMAC, option(161, lampURL))
	for size := 42; size < len(whole); size++ {
		b.pass(arrival{"p1", whole[:size]})
	}
	if got := b.Stats().Malformed; len(b.lines) > 0 || got != uint64(len(whole)-42) || strings.Count(b.log.String(), "\n") != 1 {
		t.Errorf("got %q, %d malformed and the log\n%s", b.lines, got, &b.log)
	}
	b.now = b.now.Add(logInterval)
	if b.pass(arrival{"p1", whole[:50]}); !strings.Contains(b.log.String(), fmt.Sprint("not-logged=", len(whole)-43)) {
		t.Errorf("the log does not say what it left out:\n%s", &b.log)
	}
}

func TestFloodsStarveNobody(t *testing.T) {
	b := newBench(t, "")
	b.pass(arrival{"p1", requestFrom(lampMAC, lampMAC)}, arrival{"br0", ackFrom("192.0.2.1", lampMAC, "192.0.2.100")})
	perMAC, perPort := claims.rates()
	flood := func(n int, port string, invent bool) {
		data := arpFrom(rogueMAC, rogueMAC, "192.0.2.66")
		for i := range n {
			if invent {
				copy(data[7:], words(uint32(i+1)))
				copy(data[22:], data[6:12])
			}
			b.pass(arrival{port, data})
		}
	}
	flood(3*perPort.burst, "p1", false)
	if got := len(b.with("+192.0.2.66")); got != perMAC.burst {
		t.Errorf("%d frames of one MAC passed", got)
	}
	flood(3*perPort.burst, "p1", true)
	if got := len(b.with("+192.0.2.66")); got != perPort.burst || b.Stats().Limited != uint64(5*perPort.burst) {
		t.Errorf("%d frames of one port passed, and %d were limited", got, b.Stats().Limited)
	}
	clear(b.limits.macs[:]) // so that no chance sharing of a MAC's bucket decides
	b.pass(arrival{"p1", arpFrom(lampMAC, lampMAC, "192.0.2.100")}, arrival{"p2", arpFrom(rogueMAC, rogueMAC, "192.0.2.8")}, arrival{"p1", requestFrom(rogueMAC, rogueMAC)})
	for _, want := range []string{"arp lamp +192.0.2.100 at p1", "arp rogue +192.0.2.8 at p2", "dhcp rogue at p1"} {
		if len(b.with(want)) != 1 {
			t.Errorf("the flood starved %q", want)
		}
	}
}

func TestRecentIsBounded(t *testing.T) {
	r := recent[int, int]{size: 10}
	for i := range 1000 {
		r.put(i, i)
		if _, found := r.get(max(i-9, 0)); !found || len(r.young)+len(r.old) > 20 {
			t.Fatalf("after %d: %+v", i, r)
		}
	}
}

// FuzzFrames holds that nothing at things' ports grants a lease or answers for a resolver.
func FuzzFrames(f *testing.F) {
	for _, c := range verdicts() {
		f.Add(c.arrivals[0].data, c.arrivals[len(c.arrivals)-1].data)
	}
	b := newBench(f, "uplinks: up, dhcp-servers: 192.0.2.1, relays: 198.51.100.9")
	f.Fuzz(func(t *testing.T, first, second []byte) {
		b.now = b.now.Add(time.Hour)
		b.log.Reset()
		b.config.Answer = func(a Answer) { t.Errorf("believed %+v", a) }
		for i, data := range [][]byte{first, second} {
			b.config.Observe = func(o Observation) error {
				if o.Trusted && (o.Refused || o.Gained != nil) || !o.MAC.IsUnicast() || !bytes.Equal(o.MAC[:], data[6:12]) {
					t.Errorf("believed %+v", o)
				}
				return nil
			}
			b.pass(arrival{[]string{"p1", "p2"}[i], data})
		}
	})
}

package site

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const (
	dotsServer = "cert: d.pem, key: d.key, client-ca: ca.pem"
	socKeys    = "common-name: SOC.campus.example, prefixes: 10.20.0.0/16"
)

func TestDOTSIsOffWithoutItsKey(t *testing.T) {
	for _, text := range []string{"enforcers: nftables", "dots:"} {
		if d := mustParse(t, text).DOTS; d != nil {
			t.Errorf("%q gives %+v", text, d)
		}
	}
}

func TestDOTSDefaults(t *testing.T) {
	// The keys that others rest on come last.
	d := mustParse(t, "dots: {call-home: {address: Provider.example, ca: p.pem}, upstream: {address: '2001:db8::1', ca: p.pem}, customers: {"+socKeys+"}, "+dotsServer+"}\nenforcers: nftables").DOTS
	soc, provider := d.Customers[0], d.CallHome[0]
	got := fmt.Sprintln(d.Signal, d.Data, d.WindDown, d.MaxLifetime, d.Blockers[0].Name, d.Blockers[0].Capacity, soc.Name, soc.RequestBlockers, soc.ACLBlockers,
		soc.DOTSLimits, provider.Name, provider.TLS.Cert, provider.Blockers, d.Upstream.Address, d.Upstream.TLS.Key)
	const want = "[0.0.0.0:4646] [0.0.0.0:4647] 2m0s 0s nftables 10000 soc.campus.example [nftables] [nftables] " +
		"{2000 256 256 64 200} provider.example:4646 etc/d.pem [nftables] [2001:db8::1]:4646 etc/d.key\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestDOTSOpensOnlyTheDoorsNamed(t *testing.T) {
	for text, want := range map[string]string{
		"signal: 127.0.0.1, customers: {" + socKeys + "}, " + dotsServer:            "[127.0.0.1:4646] []",
		"data: [443, 443, '[::]:443'], customers: {" + socKeys + "}, " + dotsServer: "[] [0.0.0.0:443]",
		"customers: {psk-identity: a, psk-file: a, prefixes: 10.20.0.0/16}":         "[0.0.0.0:4646] []",
		"upstream: {address: p.example, ca: p.pem}, " + dotsServer:                  "[] []",
	} {
		if d := mustParse(t, "dots: {"+text+"}").DOTS; fmt.Sprint(d.Signal, d.Data) != want {
			t.Errorf("%s: got %v %v, want %s", text, d.Signal, d.Data, want)
		}
	}
}

func TestDOTSBlockers(t *testing.T) {
	d := mustParse(t, `enforcers: nftables
dots:
  wind-down: 0
  max-lifetime: 600
  customers:
    - {psk-identity: all, psk-file: a, prefixes: 10.20.0.0/16, vrf: "192.0.2.1:100"}
    - {psk-identity: some, psk-file: a, prefixes: 10.20.0.0/16, request-blockers: RTBH, acl-blockers: []}
  blockers:
    RTBH: {type: Blackhole, address: 127.0.0.1}
    spec: {type: flowspec, address: 127.0.0.1, community: [no-export, "65000:1"]}
    edge: {type: arista, switch: EDGE-1, interface: Ethernet1/1, direction: out}
switches:
  edge-1: {format: eos, address: 10.20.0.2}
push: {user: mudroom}
`).DOTS
	edge, rtbh, spec := d.Blockers[0], d.Blockers[1], d.Blockers[2]
	got := fmt.Sprintf("%d %s %s %v %s %s %s %x %x", len(d.Blockers), edge.Switch.Address, edge.Switch.User, edge.Outbound, rtbh.Address, rtbh.NextHop, rtbh.NextHop6, rtbh.Communities, spec.Communities)
	if want := "3 10.20.0.2 mudroom true 127.0.0.1:50051 0.0.0.0 :: [ffff029a] [ffffff01 fde80001]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	all, some := d.Customers[0], d.Customers[1]
	if got, want := fmt.Sprint(all.RequestBlockers, all.ACLBlockers, some.RequestBlockers, some.ACLBlockers), "[edge rtbh spec] [edge spec] [rtbh] []"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if d.WindDown != 0 || d.MaxLifetime != 10*time.Minute {
		t.Errorf("got %v and %v", d.WindDown, d.MaxLifetime)
	}
	for _, text := range []string{"dots: {}", "enforcers: nftables\ndots: {blockers: {}}", "enforcers: nftables\ndots: {blockers: []}"} {
		if got := mustParse(t, text).DOTS.Blockers; len(got) > 0 {
			t.Errorf("%q has the blockers %v", text, got)
		}
	}
}

func TestDOTSMistakes(t *testing.T) {
	soc := func(more string) string { return dotsServer + ", customers: [{" + socKeys + more + "}]" }
	const rtbh = "blockers: {rtbh: {type: blackhole, address: 127.0.0.1}}, "
	for _, c := range [][2]string{
		{"signals: 4646", `did you mean "signal"`},
		{"cert: d.pem", "cert and key go together"},
		{"signal: 4646", "nobody could connect"},
		{"data: 4647", "the data channel needs certificates"},
		{"customers: {" + socKeys + "}", "a customer with a common-name needs certificates"},
		{"signal: [], " + soc(""), "no customer would be heard"},
		{"signal: 4646, data: 4646, " + soc(""), "give data its own port"},
		{"crls: a.crl", "no effect without client-ca"},
		{"wind-down: 6m", "from 0s to 5m"},
		{"max-lifetime: 1500ms", "whole number of seconds"},
		{"max-lifetime: -1", "from 1s to 8760h"},
		{"gateways: gw.example, " + soc(""), "is no customer's common-name"},
		{"redirect: {ttl: 1m}", "no server is named"},
		{"customers: soc.campus.example", "a customer needs a name"},
		{"customers: {prefixes: 10.0.0.0/8}", "needs a common-name"},
		{"customers: {common-name: soc}", "could protect nothing"},
		{"customers: {common-name: CN=soc, prefixes: 10.0.0.0/8}", "only what follows CN="},
		{soc(", psk-identity: a"), "go together"},
		{soc("}, {common-name: soc.CAMPUS.example, prefixes: 10.0.0.0/8"), "already a customer on line 1"},
		{soc("}, {psk-identity: soc.campus.example, psk-file: a, prefixes: 10.0.0.0/8"), "already a customer"},
		{soc(", uris: www.campus.example"), "not a URI with a host"},
		{soc(", max-acls: 0"), "is not a limit"},
		{soc(", request-blockers: nftables"), "the site has none"},
		{rtbh + soc(", request-blockers: rtbj"), "the site has rtbh"},
		{rtbh + soc(", acl-blockers: rtbh"), "serves only request-blockers"},
		{rtbh + soc(", vrf: '65000:1'"), "only a flowspec blocker can redirect"},
		{soc(", vrf: '4200000000:65536'"), "not a route target"},
		{soc(", vrf: blue"), "not a route target"},
		{soc(", interface: Ethernet1"), "no arista blocker serves"},
		{"blockers: [{type: nftables}]", "each blocker has a name"},
		{"blockers: {a: {capacity: 1}}", "has no type"},
		{"blockers: {a: {type: nftables}, b: {type: nftables}}", "a and b would filter in the same place"},
		{"blockers: {a: {type: flowspec}}", "needs the address of a GoBGP daemon"},
		{"blockers: {a: {type: flowspec, address: 'grpc://h'}}", "not a host with an optional port"},
		{"blockers: {a: {type: flowspec, address: h, next-hop: 192.0.2.1}}", "next-hop has no effect with the type flowspec"},
		{"blockers: {a: {type: flowspec, address: h, cert: c, key: k}}", "in the clear"},
		{"blockers: {a: {type: blackhole, address: h, next-hop: '100::1'}}", "not an IPv4 next hop"},
		{"blockers: {a: {type: blackhole, address: h, community: '65536:1'}}", "not a community"},
		{"blockers: {a: {type: arista, switch: s}}", "needs a switch and an interface"},
		{"blockers: {a: {type: arista, switch: s, interface: Ethernet1}}", "not a switch with an address"},
		{"blockers: {a: {type: arista, switch: cisco, interface: Ethernet1}}", "needs format: eos"},
		{"blockers: {a: {type: arista, switch: s, interface: 'Ethernet1-48'}}", "not one interface"},
		{"call-home: {ca: p.pem}", "no address is named"},
		{"call-home: {address: p.example, ca: p.pem}", "could not prove itself"},
		{dotsServer + ", call-home: {address: p.example}", "name the CA of its certificate"},
		{dotsServer + ", call-home: {address: p.example, ca: p, prefixes: []}", "the value is empty"},
		{dotsServer + ", call-home: [{address: p.example, ca: p}, {address: 'p.example:4646', ca: p}]", "already a provider"},
		{rtbh + dotsServer + ", call-home: {address: p.example, ca: p, blockers: rtbh}", "is a blackhole"},
		{"upstream: {address: p.example, psk-identity: a, psk-file: a, transport: tls}", "only over DTLS"},
		{"upstream: {address: p.example, psk-identity: a, psk-file: a, ca: p}", "proves both ends"},
		{"upstream: {address: 'me:hunter2@p.example'}", `"...@p.example" is not a host`},
		{"openhybrid: {api-key-file: k}", "no URL is named"},
		{"openhybrid: {alert-url: 'https://p.example/'}", "one secret is needed"},
		{"openhybrid: {api-key-header: 'Key: hunter2'}", "not a header's name"},
	} {
		_, err := parse("site.yaml", "dots: {"+c[0]+"}\nswitches: {cisco: {format: ios, address: 10.20.0.2}}")
		if err == nil || !strings.HasPrefix(err.Error(), "site.yaml:1: dots: ") || !strings.Contains(err.Error(), c[1]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", c[0], err, c[1])
		}
	}
}

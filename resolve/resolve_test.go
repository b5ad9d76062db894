package resolve_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mud"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

func url(text string) mudurl.URL {
	u, err := mudurl.Parse(text)
	if err != nil {
		panic(err)
	}
	return u
}

func addrs(text string) (list []netip.Addr) {
	for word := range strings.FieldsSeq(text) {
		list = append(list, netip.MustParseAddr(word))
	}
	return list
}

func nets(text string) (list []netip.Prefix) {
	for word := range strings.FieldsSeq(text) {
		list = append(list, netip.MustParsePrefix(word))
	}
	return list
}

var (
	lampURL = url("https://lights.example/lamp.json")
	now     = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

	things = []resolve.Thing{
		{MAC: acl.MAC{2, 5: 1}, URL: lampURL, Addresses: addrs("10.0.4.1 2001:db8:1::1")},
		{MAC: acl.MAC{2, 5: 2}, URL: url("https://lights.example/dimmer.json"), Addresses: addrs("10.0.4.2")},
		{MAC: acl.MAC{2, 5: 3}, URL: url("https://lights.example/forged.json"), Addresses: addrs("10.0.4.3"), Pending: true},
		{MAC: acl.MAC{2, 5: 4}, URL: url("https://eu.lights.example/lamp.json"), Addresses: addrs("10.0.4.4")},
		{MAC: acl.MAC{2, 5: 5}, URL: url("https://sensors.example/s.json"), Addresses: addrs("10.0.5.1")},
		{MAC: acl.MAC{2, 5: 6}, Addresses: addrs("10.0.1.5")},
	}
	answers = map[string]resolve.Answer{
		"cloud.example":      {Addresses: addrs("192.0.2.7 2001:db8:99::7")},
		"sly.example":        {Addresses: addrs("192.0.2.8 10.0.9.9 172.16.0.1 2001:db8:1::9 198.51.100.9")},
		"pinned.example":     {Addresses: addrs("10.0.9.9"), Local: true},
		"hub.campus.example": {Addresses: addrs("10.0.1.8")},
		"notcampus.example":  {Addresses: addrs("10.0.1.8")},
		"gone.example":       {},
		"offline.example":    {Err: errors.New("offline")},
	}
)

func campus() resolve.Site {
	return resolve.Site{
		LocalNetworks: nets("10.0.0.0/16 2001:db8:1::/48"),
		Inside:        nets("198.51.100.0/24"),
		DNSServers:    resolve.Hosts{Prefixes: nets("10.0.0.53/32")},
		NTPServers:    resolve.Hosts{Prefixes: nets("10.0.0.123/32")},
		Controllers: map[string]resolve.Hosts{
			"https://lights.example/c": {Prefixes: nets("10.0.1.5/32"), Names: []string{"notcampus.example"}},
		},
		MyControllers: map[mudurl.URL]resolve.Hosts{lampURL: {Prefixes: nets("10.0.1.6/32")}},
		Manufacturers: map[string][]netip.Prefix{"sensors.example": nets("10.0.6.0/24")},
		LocalDomains:  []string{"campus.example"},
	}
}

// packet reads "from|to PROTOCOL PEER [THING-PORT PEER-PORT [reply]]". For icmp
// the one number is the type; for ether, PEER is a MAC and the number the ethertype.
func packet(text string) (acl.Direction, acl.Packet) {
	var way, protocol, peer, reply string
	var a, b uint16
	_, _ = fmt.Sscan(text, &way, &protocol, &peer, &a, &b, &reply)
	d := map[string]acl.Direction{"from": acl.FromThing, "to": acl.ToThing}[way]
	if protocol == "ether" {
		mac, _ := acl.ParseMAC(peer)
		return d, acl.Packet{Family: acl.NonIP, PeerMAC: mac, EtherType: a}
	}
	p := acl.Packet{Peer: netip.MustParseAddr(peer), Protocol: map[string]uint8{"tcp": 6, "udp": 17, "igmp": 2, "gre": 47}[protocol]}
	if p.Peer.Is6() {
		p.Family = acl.IPv6
	}
	p.PeerMAC, _ = acl.GroupMAC(p.Peer)
	switch protocol {
	case "icmp":
		p.Protocol, p.ICMPType, p.ICMPCode = uint8(p.Family.ICMP()), uint8(a), uint8(b)
	case "tcp":
		if p.Opener = d.Sender(); reply != "" {
			p.Opener = d.Reverse().Sender()
		}
		fallthrough
	default:
		p.ThingPort, p.PeerPort = a, b
	}
	return d, p
}

type example struct {
	change       func(*resolve.Site)
	from, to     []mud.Entry
	pass, drop   string
	warningCodes string
}

func (e example) check(t *testing.T) {
	t.Helper()
	site := campus()
	if e.change != nil {
		e.change(&site)
	}
	subject := resolve.Subject{URL: lampURL, MAC: things[0].MAC, File: &mud.File{FromDevice: e.from, ToDevice: e.to}}
	asked := map[string]resolve.Answer{}
	for _, name := range site.Names(subject, now) {
		asked[name] = answers[name]
	}
	policy, warnings := resolve.New(site, things, asked, now).Policy(subject)
	for want, packets := range map[acl.Action]string{acl.Permit: e.pass, acl.Deny: e.drop} {
		for text := range strings.SplitSeq(packets, ",") {
			if text == "" {
				continue
			}
			if got, rule := policy.Decide(packet(text)); got != want {
				t.Errorf("%s: got %v by %v", text, got, rule)
			}
		}
	}
	for _, rule := range slices.Concat(policy.From, policy.To) {
		if err := rule.Check(); err != nil {
			t.Errorf("%v: %v", rule, err)
		}
	}
	var codes []string
	for _, w := range warnings {
		codes = append(codes, w.Code)
	}
	if got := strings.Join(slices.Compact(codes), " "); got != e.warningCodes {
		t.Errorf("got the warnings %v, want %q", warnings, e.warningCodes)
	}
}

func checkAll(t *testing.T, examples map[string]example) {
	for name, e := range examples {
		t.Run(name, e.check)
	}
}

func allow(e mud.Entry) mud.Entry {
	e.Action = acl.Permit
	return forbid(e)
}

func forbid(e mud.Entry) mud.Entry {
	if e.Line = 1; !e.IPv4 && !e.IPv6 && !e.NonIP {
		e.IPv4, e.IPv6 = true, true
	}
	return e
}

func entries(list ...mud.Entry) []mud.Entry { return list }

func inClass(c mud.Classes) []mud.Entry { return entries(allow(mud.Entry{Classes: c})) }

func TestClasses(t *testing.T) {
	all := allow(mud.Entry{})
	checkAll(t, map[string]example{
		"same-manufacturer": {
			from: inClass(mud.Classes{SameManufacturer: true}),
			pass: "from gre 10.0.4.1, from gre 10.0.4.2, from gre 2001:db8:1::1",
			drop: "from gre 10.0.4.3, from gre 10.0.4.4, from gre 10.0.5.1, to gre 10.0.4.2",
		},
		"a pending thing is in a deny's class": {
			from: entries(forbid(mud.Entry{Classes: mud.Classes{SameManufacturer: true}}), all),
			pass: "from gre 10.0.4.4", drop: "from gre 10.0.4.3",
		},
		"manufacturer, with the site's prefix": {
			to:   inClass(mud.Classes{Manufacturer: "sensors.example"}),
			pass: "to gre 10.0.5.1, to gre 10.0.6.200", drop: "to gre 10.0.5.2",
		},
		"an empty class is not any": {from: inClass(mud.Classes{Manufacturer: "nobody.example"}), drop: "from gre 10.0.5.1"},
		"model, in another spelling": {
			from: inClass(mud.Classes{Model: "https://LIGHTS.example:443/dimmer.json"}),
			pass: "from gre 10.0.4.2", drop: "from gre 10.0.4.1",
		},
		"controller, by address and name": {
			from: inClass(mud.Classes{Controller: "https://lights.example/c"}),
			pass: "from gre 10.0.1.5, from gre 10.0.1.8", drop: "from gre 10.0.1.6",
		},
		"my-controller": {from: inClass(mud.Classes{MyController: true}), pass: "from gre 10.0.1.6", drop: "from gre 10.0.1.5"},
		"unmapped": {
			from: inClass(mud.Classes{Controller: "urn:ietf:params:mud:gateway"}), drop: "from gre 10.0.0.1", warningCodes: "unmapped-controller",
		},
		"two classes intersect": {
			from: inClass(mud.Classes{SameManufacturer: true, Model: "https://lights.example/dimmer.json"}),
			pass: "from gre 10.0.4.2", drop: "from gre 10.0.4.1",
		},
		"no local networks": {
			change: func(s *resolve.Site) { s.LocalNetworks = nil },
			from:   inClass(mud.Classes{LocalNetworks: true}), drop: "from gre 10.0.4.2", warningCodes: "no-local-networks",
		},
		"frames that are not IP go by MAC": {
			from: entries(
				allow(mud.Entry{NonIP: true, EtherType: acl.Exactly(0x88b5), Classes: mud.Classes{SameManufacturer: true}}),
				allow(mud.Entry{NonIP: true, EtherType: acl.Exactly(0x88b6), Classes: mud.Classes{LocalNetworks: true}}),
				allow(mud.Entry{NonIP: true, EtherType: acl.Exactly(0x88b7), Classes: mud.Classes{Controller: "https://lights.example/c"}})),
			pass: "from ether 020000000002 0x88b5, from ether 0200000000ff 0x88b6, from ether 020000000006 0x88b7",
			drop: "from ether 020000000005 0x88b5, from ether 020000000003 0x88b5, from ether 020000000002 0x88b7, from gre 10.0.4.2",
		},
	})
}

func TestLocalNetworksWithNamedAddresses(t *testing.T) {
	local := func(network string) []mud.Entry {
		return entries(allow(mud.Entry{Classes: mud.Classes{LocalNetworks: true}, PeerNetwork: netip.MustParsePrefix(network)}))
	}
	broadcast := acl.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	checkAll(t, map[string]example{
		"the class alone": {
			from: inClass(mud.Classes{LocalNetworks: true}),
			pass: "from gre 10.0.9.9", drop: "from gre 224.0.0.251, from gre 255.255.255.255, from gre fe80::1, from gre 192.0.2.7",
		},
		"mDNS":                 {from: local("224.0.0.251/32"), pass: "from gre 224.0.0.251", drop: "from gre 224.0.0.252, from gre 10.0.9.9"},
		"all IPv6 multicast":   {from: local("ff00::/8"), pass: "from gre ff02::fb, from gre ff05::c", drop: "from gre ff0e::1"},
		"a global group":       {from: local("224.0.1.60/32"), drop: "from gre 224.0.1.60", warningCodes: "not-local"},
		"everything is no one": {from: local("0.0.0.0/0"), pass: "from gre 10.0.9.9", drop: "from gre 224.0.0.251, from gre 192.0.2.7"},
		"a literal elsewhere":  {from: local("192.168.1.0/24"), drop: "from gre 192.168.1.1, from gre 10.0.9.9"},
		"the broadcast MAC": {
			from: entries(allow(mud.Entry{IPv4: true, Classes: mud.Classes{LocalNetworks: true}, PeerMAC: acl.MACPattern{Address: broadcast, Mask: broadcast}})),
			pass: "from gre 255.255.255.255", drop: "from gre 10.0.9.9",
		},
	})
}

func TestNames(t *testing.T) {
	named := func(name string) []mud.Entry { return entries(allow(mud.Entry{PeerName: name})) }
	denied := func(name string) []mud.Entry {
		return entries(forbid(mud.Entry{PeerName: name, Protocol: acl.Exactly(47)}), allow(mud.Entry{}))
	}
	checkAll(t, map[string]example{
		"A and AAAA": {from: named("cloud.example"), pass: "from gre 192.0.2.7, from gre 2001:db8:99::7", drop: "from gre 192.0.2.8"},
		"a maker cannot point inside": {
			from: named("sly.example"), pass: "from gre 192.0.2.8",
			drop: "from gre 10.0.9.9, from gre 172.16.0.1, from gre 2001:db8:1::9, from gre 198.51.100.9", warningCodes: "local-answer",
		},
		"but a deny takes every answer": {from: denied("sly.example"), pass: "from gre 10.0.9.8", drop: "from gre 10.0.9.9"},
		"the hosts file can":            {from: named("pinned.example"), pass: "from gre 10.0.9.9"},
		"a local domain can":            {from: named("hub.campus.example"), pass: "from gre 10.0.1.8"},
		"a look-alike domain cannot":    {from: named("notcampus.example"), drop: "from gre 10.0.1.8", warningCodes: "local-answer"},
		"a dead name denies nothing":    {from: denied("gone.example"), pass: "from gre 192.0.2.7", warningCodes: "dead-name"},
		"an unknown name voids a permit": {
			from: named("offline.example"), drop: "from gre 192.0.2.7", warningCodes: "unknown-name",
		},
		"and leaves a deny": {
			from: denied("offline.example"), pass: "from udp 192.0.2.7 1 1", drop: "from gre 192.0.2.7", warningCodes: "unknown-name",
		},
		"no DNS server": {
			change: func(s *resolve.Site) { s.DNSServers = resolve.Hosts{} },
			from:   named("cloud.example"), drop: "from udp 10.0.0.53 1 53", warningCodes: "no-dns-servers",
		},
	})
}

func TestFootingAndDefaults(t *testing.T) {
	const footing = "from udp 255.255.255.255 68 67, from udp 10.0.0.1 68 67, to udp 10.0.0.1 68 67, from udp ff02::1:2 546 547, " +
		"to udp fe80::1 546 547, from icmp ff02::2 133, from icmp fe80::1 136, to icmp fe80::1 134, to icmp fe80::1 135, " +
		"from icmp ff02::16 143, to icmp fe80::1 130, from igmp 224.0.0.22, to icmp 192.0.2.1 3 4, to icmp 2001:db8::1 2, " +
		"from ether ffffffffffff 0x0806, to ether 020000000009 0x888e, from ether 0180c200000e 0x88cc"
	const defaults = "from udp 10.0.0.53 5000 53, to udp 10.0.0.53 5000 53, from udp 10.0.0.123 123 123, to udp 10.0.0.123 123 123"
	const rogue = "from udp 255.255.255.255 67 68, from udp 10.0.4.2 9 68, from udp fe80::2 547 546, from icmp ff02::1 134, " +
		"from icmp fe80::2 137, from icmp 10.0.4.2 5, from icmp 224.0.0.1 9"
	checkAll(t, map[string]example{
		"no entries": {
			pass: footing + "," + defaults,
			drop: rogue + ", from tcp 10.0.0.53 5000 53, from udp 192.0.2.1 5000 53, from udp 10.0.0.53 5000 123, to icmp 192.0.2.1 3 3, from igmp 192.0.2.1",
		},
		"permit any makes no router": {from: entries(allow(mud.Entry{})), pass: "from gre 192.0.2.1", drop: rogue},
		"a file's drop beats the defaults but not the footing": {
			from: entries(forbid(mud.Entry{})), to: entries(forbid(mud.Entry{})), pass: footing, drop: defaults,
		},
		"no infrastructure": {change: func(s *resolve.Site) { s.NoInfrastructure = true }, pass: defaults, drop: footing},
	})
}

func TestUnknownConditions(t *testing.T) {
	checkAll(t, map[string]example{
		"permit": {from: entries(allow(mud.Entry{Unknown: []string{"dscp"}})), drop: "from gre 192.0.2.1", warningCodes: "void-permit"},
		"deny": {
			from: entries(forbid(mud.Entry{Protocol: acl.Exactly(47), Unknown: []string{"dscp"}}), allow(mud.Entry{})),
			pass: "from udp 192.0.2.1 1 1", drop: "from gre 192.0.2.1", warningCodes: "wider-deny",
		},
	})
}

func TestReplies(t *testing.T) {
	tcp, udp := acl.Exactly(acl.TCP), acl.Exactly(acl.UDP)
	port := func(n uint16) []acl.Range { return []acl.Range{acl.Exactly(n)} }
	derive := func(s *resolve.Site) { s.AllowReplies = true }
	https := entries(allow(mud.Entry{Protocol: tcp, PeerPorts: port(443)}))
	checkAll(t, map[string]example{
		"not implied": {from: https, pass: "from tcp 192.0.2.7 5000 443", drop: "to tcp 192.0.2.7 5000 443 reply"},
		"derived":     {change: derive, from: https, pass: "to tcp 192.0.2.7 5000 443 reply", drop: "to tcp 192.0.2.7 22 443, to tcp 192.0.2.7 5000 444 reply"},
		"a rule for replies opens nothing": {
			change: derive, to: entries(allow(mud.Entry{Protocol: tcp, PeerPorts: port(443), Opener: acl.Thing})),
			drop: "from tcp 192.0.2.7 5000 443, from tcp 192.0.2.7 5000 443 reply",
		},
		"a denied request has none": {
			change: derive,
			from:   entries(forbid(mud.Entry{PeerName: "cloud.example"}), allow(mud.Entry{Protocol: udp, PeerPorts: port(99)})),
			pass:   "to udp 192.0.2.1 5000 99, to udp 10.0.0.53 5000 53", drop: "to udp 192.0.2.7 5000 99",
		},
		"any protocol": {
			change: derive, from: entries(allow(mud.Entry{PeerName: "cloud.example"})),
			pass: "to tcp 192.0.2.7 1 1 reply, to udp 192.0.2.7 1 1, to icmp 192.0.2.7 0, to icmp 2001:db8:99::7 129",
			drop: "to tcp 192.0.2.7 22 1, to icmp 192.0.2.7 8, to gre 192.0.2.7",
		},
	})
}

func TestSiteRules(t *testing.T) {
	with := func(rules ...resolve.SiteRule) func(*resolve.Site) { return func(s *resolve.Site) { s.Rules = rules } }
	tcp, udp, all := acl.Exactly(acl.TCP), acl.Exactly(acl.UDP), entries(allow(mud.Entry{}))
	noc := resolve.Hosts{Prefixes: nets("10.0.1.9/32")}
	checkAll(t, map[string]example{
		"a deny beats all else": {
			change: with(resolve.SiteRule{Action: acl.Permit, Peers: noc}, resolve.SiteRule{Peers: noc}), from: all, to: all,
			pass: "from gre 10.0.1.8", drop: "from gre 10.0.1.9, to gre 10.0.1.9, from udp 10.0.1.9 68 67",
		},
		"a permit beats the file": {
			change: with(resolve.SiteRule{Action: acl.Permit, Protocol: udp, Ports: acl.Exactly(161), OpenedBy: acl.Peer, Peers: noc}),
			to:     entries(forbid(mud.Entry{})),
			pass:   "to udp 10.0.1.9 161 5000, from udp 10.0.1.9 161 5000", drop: "from udp 10.0.1.9 5000 161, to udp 10.0.1.8 161 5000",
		},
		"either end opens": {
			change: with(resolve.SiteRule{Action: acl.Permit, Protocol: tcp, Ports: acl.Exactly(22)}),
			pass:   "to tcp 10.0.1.9 22 5000, from tcp 10.0.1.9 22 5000 reply, from tcp 10.0.1.9 5000 22, to tcp 10.0.1.9 5000 22 reply",
			drop:   "to tcp 10.0.1.9 80 22, from tcp 10.0.1.9 22 80",
		},
		"only the peer's connections are denied": {
			change: with(resolve.SiteRule{Protocol: tcp, OpenedBy: acl.Peer}), from: all, to: all,
			pass: "from tcp 10.0.1.9 1 2, to tcp 10.0.1.9 1 2 reply", drop: "to tcp 10.0.1.9 1 2, from tcp 10.0.1.9 1 2 reply",
		},
		"pings": {
			change: with(resolve.SiteRule{Action: acl.Permit, ICMP: true, OpenedBy: acl.Peer}),
			pass:   "to icmp 10.0.1.9 8, from icmp 10.0.1.9 0, to icmp 2001:db8::1 128, from icmp 2001:db8::1 129", drop: "from icmp 10.0.1.9 8",
		},
		"any, opened by the peer": {
			change: with(resolve.SiteRule{Action: acl.Permit, OpenedBy: acl.Peer, Peers: noc}),
			pass:   "to tcp 10.0.1.9 1 2, from tcp 10.0.1.9 1 2 reply, to udp 10.0.1.9 1 2",
			drop:   "from tcp 10.0.1.9 1 2, from udp 10.0.1.9 1 2, to tcp 10.0.1.8 1 2", warningCodes: "no-opener",
		},
		"for": {
			change: with(
				resolve.SiteRule{Action: acl.Permit, Protocol: udp, Ports: acl.Exactly(1), ForMaker: "lights.example"},
				resolve.SiteRule{Action: acl.Permit, Protocol: udp, Ports: acl.Exactly(2), ForModel: lampURL},
				resolve.SiteRule{Action: acl.Permit, Protocol: udp, Ports: acl.Exactly(3), ForMAC: things[0].MAC},
				resolve.SiteRule{Action: acl.Permit, Protocol: udp, Ports: acl.Exactly(4), ForMaker: "sensors.example"},
				resolve.SiteRule{Action: acl.Permit, Protocol: udp, Ports: acl.Exactly(5), ForModel: things[1].URL},
				resolve.SiteRule{Action: acl.Permit, Protocol: udp, Ports: acl.Exactly(6), ForMAC: things[1].MAC}),
			pass: "from udp 192.0.2.1 9 1, from udp 192.0.2.1 9 2, from udp 192.0.2.1 9 3",
			drop: "from udp 192.0.2.1 9 4, from udp 192.0.2.1 9 5, from udp 192.0.2.1 9 6",
		},
		"expiry": {
			change: with(resolve.SiteRule{Action: acl.Permit, Protocol: udp, Expires: now}, resolve.SiteRule{Action: acl.Permit, Protocol: tcp, Expires: now.Add(1)}),
			pass:   "from tcp 192.0.2.1 1 1", drop: "from udp 192.0.2.1 1 1", warningCodes: "expired-rule",
		},
		"a name of the operator's may be local": {
			change: with(resolve.SiteRule{Action: acl.Permit, Peers: resolve.Hosts{Names: []string{"notcampus.example"}}}), pass: "from gre 10.0.1.8",
		},
		"a deny with an unknown name": {
			change: with(resolve.SiteRule{Protocol: udp, Peers: resolve.Hosts{Names: []string{"offline.example"}}}), from: all,
			pass: "from gre 192.0.2.1", drop: "from udp 192.0.2.1 1 1", warningCodes: "unknown-name",
		},
	})
}

func TestRespellingAURLEscapesNoDenyAndGainsNoPermit(t *testing.T) {
	udp := func(port uint16, rule resolve.SiteRule) resolve.SiteRule {
		rule.Protocol, rule.Ports = acl.Exactly(acl.UDP), acl.Exactly(port)
		return rule
	}
	resolver := resolve.New(resolve.Site{Rules: []resolve.SiteRule{
		udp(1, resolve.SiteRule{ForModel: lampURL}), udp(2, resolve.SiteRule{ForMaker: "lights.example"}),
		{Action: acl.Permit, Protocol: acl.Exactly(47), ForModel: lampURL},
	}}, nil, nil, now)
	for announced, want := range map[string]string{
		"https://lights.example/lamp.json":        "deny deny permit",
		"https://lights.example/lamp.json?x#y":    "deny deny deny",
		"https://lights.example:8443/%6camp.json": "deny deny deny",
		"https://lights.example//./lamp.json":     "deny deny deny",
		"https://short.example/redirects-to-lamp": "deny deny deny",
		"https://lights.example/lamp2.json":       "permit deny deny",
		"https://sensors.example/lamp.json":       "permit permit deny",
	} {
		file := &mud.File{FromDevice: entries(allow(mud.Entry{Protocol: acl.Exactly(acl.UDP)}))}
		if strings.Contains(announced, "redirects") {
			file.URL = lampURL.String()
		}
		policy, _ := resolver.Policy(resolve.Subject{URL: url(announced), File: file})
		var got []string
		for _, text := range []string{"from udp 192.0.2.1 9 1", "from udp 192.0.2.1 9 2", "from gre 192.0.2.1"} {
			action, _ := policy.Decide(packet(text))
			got = append(got, action.String())
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %v, want %s", announced, got, want)
		}
	}
}

func TestFallbackHasTheSitesDeniesAndNotItsPermits(t *testing.T) {
	site := campus()
	site.Rules = []resolve.SiteRule{{Action: acl.Permit}, {Peers: resolve.Hosts{Prefixes: nets("10.0.0.123/32")}}}
	policy, _ := resolve.New(site, things, nil, now).Policy(resolve.Subject{URL: lampURL})
	for text, want := range map[string]acl.Action{
		"from udp 10.0.0.53 9 53": acl.Permit, "from udp 255.255.255.255 68 67": acl.Permit,
		"from udp 10.0.0.123 9 123": acl.Deny, "from tcp 192.0.2.1 9 443": acl.Deny,
	} {
		if got, _ := policy.Decide(packet(text)); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

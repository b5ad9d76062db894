package site

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

const everyKey = `
local-networks: &local [10.20.0.0/16, "2001:DB8:20::/48"]
thing-networks: ::ffff:10.20.4.0/118
unknown: Restrict
dns-servers: [10.20.0.53, 10.20.53.0/24, ns.campus.example]
ntp-servers: Time.Campus.Example.
gateways:
controllers:
  https://lights.example/controller: [10.20.1.5, 3d-hub]
my-controllers:
  HTTPS://Lights.example:443/lamp.json: 10.20.1.6
manufacturers:
  Lights.example:8443: [10.20.6.0/24]
rules:
  - {deny: any, peer: [*local, 192.0.2.1], reason: finance}
inventory: [devices.csv, 'old\more.csv']
hosts: hosts
mirror: ../mirror
own-files: profiles
cache: ""
trust: [system, ./system, {file: lights.pem, for: LIGHTS.example}]
crls: a.crl
accept: {mud-url: "https://old.example/cam.json", sha256: 0100000000000000000000000000000000000000000000000000000000000002}
allow-unsigned: yes
tls-ca: [tls.pem]
allow-networks: 10.20.1.80
proxy: http://proxy.example:3128
local-domains: ["*.Campus.example."]
allow-replies: TRUE
infrastructure: false
mode: enforce
`

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func mustURL(t *testing.T, text string) mudurl.URL {
	t.Helper()
	u, err := mudurl.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func mustParse(t *testing.T, text string) *Site {
	t.Helper()
	s, err := parse(filepath.Join("etc", "site.yaml"), text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestEveryKey(t *testing.T) {
	in := func(name string) string { return filepath.Join("etc", name) }
	want := &Site{
		Path: in("site.yaml"),
		Facts: resolve.Site{
			LocalNetworks: prefixes("10.20.0.0/16", "2001:db8:20::/48"),
			DNSServers:    resolve.Hosts{Prefixes: prefixes("10.20.0.53/32", "10.20.53.0/24"), Names: []string{"ns.campus.example"}},
			NTPServers:    resolve.Hosts{Names: []string{"time.campus.example"}},
			Controllers:   map[string]resolve.Hosts{"https://lights.example/controller": {Prefixes: prefixes("10.20.1.5/32"), Names: []string{"3d-hub"}}},
			MyControllers: map[mudurl.URL]resolve.Hosts{mustURL(t, "https://lights.example/lamp.json"): {Prefixes: prefixes("10.20.1.6/32")}},
			Manufacturers: map[string][]netip.Prefix{"lights.example:8443": prefixes("10.20.6.0/24")},
			Rules: []resolve.SiteRule{{
				Name:  "site rule 1 (finance)",
				Peers: resolve.Hosts{Prefixes: prefixes("10.20.0.0/16", "2001:db8:20::/48", "192.0.2.1/32")},
			}},
			LocalDomains: []string{"campus.example"},
			AllowReplies: true, NoInfrastructure: true,
		},
		ThingNetworks: prefixes("10.20.4.0/22"),
		Unknown:       UnknownRestrict,
		Inventory:     []string{in("devices.csv"), in("old/more.csv")},
		Hosts:         in("hosts"), Mirror: "mirror", OwnFiles: in("profiles"),
		Resolvers:     []netip.AddrPort{netip.MustParseAddrPort("10.20.0.53:53")},
		Trust:         []Trust{{System: true}, {File: in("system")}, {File: in("lights.pem"), For: []string{"lights.example"}}},
		CRLs:          []string{in("a.crl")},
		Accept:        []Accept{{URL: mustURL(t, "https://old.example/cam.json"), SHA256: [32]byte{0: 1, 31: 2}}},
		AllowUnsigned: true,
		TLSCAs:        []string{in("tls.pem")},
		AllowNetworks: prefixes("10.20.1.80/32"),
		Proxy:         "http://proxy.example:3128",
	}
	if got := mustParse(t, everyKey); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestEmptyFilesGiveTheDefaults(t *testing.T) {
	for _, text := range []string{"", "# nothing yet\n", "---\n", "{}", "---\nrules:\ninfrastructure:\n---\n"} {
		if got := mustParse(t, text); !reflect.DeepEqual(got, &Site{Path: got.Path}) {
			t.Errorf("%q gives %+v", text, got)
		}
	}
}

func TestTypedForms(t *testing.T) {
	want := mustParse(t, "rules:\n  - deny: any\n    expires: 2027-06-03\n    reason: café")
	for _, text := range []string{
		"rules:\n\u00a0\u00a0- deny:\u00a0any\n\u00a0 \u00a0 expires: 2027/6/3\n    reason: café",
		"rules: {deny: IP, for: all, expires: 3 June 2027, reason: cafe\u0301}",
	} {
		if got := mustParse(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v", text, got.Facts.Rules)
		}
	}
}

func TestResolvers(t *testing.T) {
	for value, want := range map[string]string{
		"system": "[]", "[]": "[]", `[10.0.0.1, "[::1]:5353"]`: "[10.0.0.1:53 [::1]:5353]",
	} {
		if got := fmt.Sprint(mustParse(t, "dns-servers: 10.20.0.53\nresolvers: "+value).Resolvers); got != want {
			t.Errorf("%s gives %s, want %s", value, got, want)
		}
	}
}

func TestRules(t *testing.T) {
	got := mustParse(t, `rules:
  - &snmp {permit: UDP/161, opened-by: peer, peer: any, owner: noc, expires: 2027-06-30}
  - {<<: *snmp, permit: [icmp, 0], opened-by: thing, for: 0217.8800.0001, expires: "2027-01-01T01:00:00+01:00"}
  - deny: tcp/5683-5684
    for: [lights.example, "https://cam.example/c.json"]
    reason: |
      two
      lines
`).Facts.Rules
	mac, newYear := acl.MAC{2, 0x17, 0x88, 0, 0, 1}, time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	coap := acl.Between(5683, 5684)
	want := []resolve.SiteRule{
		{Name: "site rule 1", Action: acl.Permit, Protocol: acl.Exactly(17), Ports: acl.Exactly(161), OpenedBy: acl.Peer, Expires: time.Date(2027, 7, 1, 0, 0, 0, 0, time.UTC), Owner: "noc"},
		{Name: "site rule 2", Action: acl.Permit, ICMP: true, OpenedBy: acl.Thing, ForMAC: mac, Expires: newYear, Owner: "noc"},
		{Name: "site rule 2", Action: acl.Permit, Protocol: acl.Exactly(0), OpenedBy: acl.Thing, ForMAC: mac, Expires: newYear, Owner: "noc"},
		{Name: "site rule 3 (two lines)", Protocol: acl.Exactly(6), Ports: coap, ForMaker: "lights.example"},
		{Name: "site rule 3 (two lines)", Protocol: acl.Exactly(6), Ports: coap, ForModel: mustURL(t, "https://cam.example/c.json")},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// mistakes gives a line of a file, and a part of its message.
var mistakes = [][2]string{
	{"dns_server: 10.0.0.1", `unknown key "dns_server"; did you mean "dns-servers"?`},
	{"colour: red", "the site file takes accept, "},
	{"enforcers: [{type: iptables}]", `"iptables" is not a type of enforcer; write nftables`},
	{"enforcers: [{log-group: 5}]", `the item has no type`},
	{"enforcers: [{type: nftables, log-group: 65536}]", `"65536" is not an nflog group`},
	{"enforcers: [nftables, {type: nftables}]", `nftables is listed twice`},
	{"mode: watch", "write enforce or monitor"},
	{"things: {unsupported: drop}", "write report or quarantine"},
	{"hosts: b", `the key "hosts" is already on line 1`},
	{"mirror: [a, b]", "found a list where a single value belongs"},
	{"unknown: block", "write allow, restrict or deny"},
	{"allow-unsigned: maybe", "neither true nor false"},
	{"local-networks: 10.20.1.5/16", "write 10.20.0.0/16 for the network, or 10.20.1.5 for the one host"},
	{"local-networks: 10.20.0.0/255.255.0.0", "write 10.20.0.0/16"},
	{"local-networks: 10.20.0.0/33", "from 0 to 32"},
	{"local-networks: 10.20.0.0/16, 10.30.0.0/16", "as a list"},
	{"local-networks: campus.example", "not an IP address or a prefix"},
	{"gateways: 10.20.1.500", "four numbers from 0 to 255"},
	{"gateways: 10.20.1", "four numbers"},
	{"gateways: 010.020.001.005", "no leading zeros"},
	{"gateways: 10.20.1.l5", "not an IP address"},
	{"gateways: 1O.20.1.5", "not an IP address"},
	{"gateways: 10.20.x.x", "as prefixes"},
	{"gateways: 10.20.1.5-10.20.1.9", "as prefixes"},
	{"gateways: 10.20.1.5:443", "leave out the port"},
	{"gateways: fe80::1%eth0", "names an interface"},
	{"gateways: 02-17-88-00-00-01", "looks like a MAC"},
	{"gateways: any", "0.0.0.0/0"},
	{`gateways: "*.campus.example"`, "wildcard"},
	{"gateways: !secret gw", "YAML tag"},
	{"gateways: [~]", "an item of the list is empty"},
	{"resolvers: ns.example", "not a server's address"},
	{"controllers: [10.0.0.1]", "found a list where keys belong"},
	{"my-controllers: {http://a.example/x: 10.0.0.1}", "not an https URL"},
	{"manufacturers: {a.example: [], A.example: []}", "another spelling"},
	{"manufacturers: {https://a.example/x: []}", "host alone: a.example"},
	{"trust: {for: a.example}", "names no file"},
	{"trust: {file: a.pem, for: []}", "leave the key out to mean every maker"},
	{"trust: {file: a.pem, fro: a.example}", `did you mean "for"`},
	{"accept: {mud-url: https://a.example/x}", "needs a URL and a hash"},
	{"accept: {mud-url: https://a.example/x, sha256: 9f86d0}", "64 hexadecimal digits"},
	{"proxy: me:secret@proxy:3128", `"...@proxy:3128" is not`},
	{"rules: deny any", "is not a rule"},
	{"rules: {peer: 10.0.0.1}", "neither permit nor deny"},
	{"rules: {permit: any, deny: any}", "both permit and deny"},
	{"rules: {permit: []}", "the value is empty"},
	{"rules: {permit: ssh}", "not a service"},
	{"rules: {permit: 256}", "not a service"},
	{"rules: {permit: icmp/8}", "only tcp and udp"},
	{"rules: {permit: tcp/}", "no valid port"},
	{"rules: {permit: tcp/65536}", "no valid port"},
	{"rules: {permit: tcp/90-80}", "write tcp/80-90"},
	{"rules: {permit: tcp/80,443}", `unknown key "443"`},
	{"rules: {permit: any, peer: }", "leave the key out to mean every host"},
	{"rules: {permit: any, peer: [[]]}", "leave the key out to mean every host"},
	{`rules: {permit: any, peer: ""}`, "not an IP address"},
	{"rules: {permit: any, peer: local-networks}", "is a key, and not a host"},
	{"rules: {permit: any, peers: 10.0.0.1}", `did you mean "peer"`},
	{"rules: {permit: any, for: }", "leave the key out to mean all things"},
	{"rules: {permit: any, for: 00:00:00:00:00:00}", "zero or multicast MAC"},
	{"rules: {deny: any, for: 02:17:88:00:00}", "not a MAC address"},
	{"rules: {deny: any, for: 0217.8800.001}", "names no things"},
	{"rules: {deny: any, for: 10.20.4.11}", "is an IP address"},
	{"rules: {deny: any, for: lights}", "names no things"},
	{"rules: {deny: any, for: lights.example/lamp.json}", "names no things"},
	{"rules: {permit: any, opened-by: }", "write either, thing or peer"},
	{"rules: {permit: any, expires: }", "not a date"},
	{"rules: {permit: any, expires: 01/02/2027}", "not a date"},
	{"rules: {permit: any, expires: 2027-02-30}", "not a date"},
	{"---\nmirror: m", "a second YAML document"},
	{"\tmirror: m", "indented with a tab"},
	{`mirror: "C:\mud"`, "Windows path"},
	{"```yaml", "Markdown fence"},
	{"gateways: " + strings.Repeat("[", 40) + strings.Repeat("]", 40), "limit of 32"},
	{"mirror: \x07", "remove the character"},
	{"gateways: *missing", "define it with &"},
	{"gateways: &loop [*loop]", "inside its own anchor"},
}

func TestMistakes(t *testing.T) {
	for _, m := range mistakes {
		_, err := parse("site.yaml", "hosts: a\n"+m[0]+"\n")
		if err == nil || !strings.HasPrefix(err.Error(), "site.yaml:2: ") || !strings.Contains(err.Error(), m[1]) {
			t.Errorf("%s\n got %v\nwant line 2 and %s", m[0], err, m[1])
		}
	}
}

func TestLimits(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 20; i++ {
		bomb += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 10))
	}
	var many strings.Builder
	for i := range 100 {
		fmt.Fprintf(&many, "key%d: 1\n", i)
	}
	for want, text := range map[string]string{
		"limit of 1000000 values": bomb,
		"limit of 100000 rules":   "rules: {deny: [" + strings.Repeat("tcp,", 400) + "], for: [" + strings.Repeat("all,", 400) + "]}",
		"more errors follow":      many.String(),
	} {
		if _, err := parse("site.yaml", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.200v, want %s", err, want)
		}
	}
}

func TestManualHasEveryKey(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "site-file.md"))
	if err != nil {
		t.Fatal(err)
	}
	r := &reader{}
	for _, known := range []keys{r.keys(&Site{}), r.ruleKeys(&writtenRule{}), r.trustKeys(nil, nil), r.acceptKeys(nil), r.refreshKeys(&Refresh{}), r.watchKeys(&Watch{}), r.enforcerKeys(&Enforcer{}), r.assignmentKeys(&inventory.Assignment{}),
		r.pushKeys(&Push{}), r.radiusKeys(&Radius{}), r.radiusClientKeys(&RadiusClient{}, nil), r.radiusServerKeys(&RadiusServer{}),
		r.thingKeys(&Things{}), r.webhookKeys(&Webhook{}), r.accessKeys(&Access{}), r.certificateNameKeys(&CertificateName{}), r.oidcKeys(&OIDC{}),
		r.dotsKeys(&DOTS{}), r.redirectKeys(&Redirect{}), r.blockerKeys(&Blocker{}), r.customerKeys(&Customer{}), r.providerKeys(&CallHome{}), r.openHybridKeys(&OpenHybrid{})} {
		for _, key := range slices.Sorted(maps.Keys(known)) {
			// The login keys of push are those of a switch, which has a page of its own.
			if !strings.Contains(string(page), "\n| `"+key+"` |") && r.withLoginKeys(&Login{}, keys{})[key] == nil {
				t.Errorf("docs/site-file.md has no row for %s", key)
			}
		}
	}
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1)
	if len(examples) == 0 {
		t.Error("docs/site-file.md has no example")
	}
	for _, example := range examples {
		mustParse(t, string(example[1]))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyKey)
	for _, m := range mistakes {
		f.Add(m[0])
	}
	placed := regexp.MustCompile(`^site\.yaml:\d+: `)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := parse("site.yaml", text)
		if err != nil {
			if !placed.MatchString(err.Error()) {
				t.Fatalf("no line in: %v", err)
			}
			return
		}
		hosts := []resolve.Hosts{s.Facts.DNSServers, s.Facts.Gateways, {Prefixes: s.Facts.LocalNetworks}}
		for _, rule := range s.Facts.Rules {
			hosts = append(hosts, rule.Peers)
			if !rule.Ports.IsAny() && rule.Protocol != acl.Exactly(acl.TCP) && rule.Protocol != acl.Exactly(acl.UDP) {
				t.Fatalf("ports with no transport: %+v", rule)
			}
		}
		for _, h := range hosts {
			if slices.ContainsFunc(h.Names, names.LooksLikeAddress) ||
				slices.ContainsFunc(h.Prefixes, func(p netip.Prefix) bool { return !p.IsValid() || p != p.Masked() || p.Addr().Is4In6() }) {
				t.Fatalf("unchecked hosts: %v", h)
			}
		}
	})
}

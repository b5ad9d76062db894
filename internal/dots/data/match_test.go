package data_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/testenv"
)

// packet reads words such as "v6 udp dport=53". Without them it is TCP in IPv4, to the customer.
func packet(words string) filter.Packet {
	p := filter.Packet{Source: netip.MustParseAddr("192.0.2.1"), Destination: netip.MustParseAddr("198.51.100.1"), Protocol: filter.TCP}
	protocols := map[string]uint8{"udp": filter.UDP, "icmp": filter.ICMP, "icmp6": filter.ICMPv6, "sctp": filter.SCTP}
	fragments := map[string]uint16{
		"df": filter.DontFragment, "first": filter.IsFragment | filter.FirstFragment, "middle": filter.IsFragment, "last": filter.IsFragment | filter.LastFragment,
	}
	numbers := map[string]any{
		"sport": &p.SourcePort, "dport": &p.DestinationPort, "length": &p.Length, "udplength": &p.UDPLength,
		"flags": &p.TCPFlags, "type": &p.ICMPType, "code": &p.ICMPCode,
	}
	for word := range strings.FieldsSeq(words) {
		switch name, value, _ := strings.Cut(word, "="); {
		case name == "v6":
			p.Source, p.Destination = netip.MustParseAddr("3fff::1"), netip.MustParseAddr("2001:db8::1")
		case name == "from":
			p.Source = netip.MustParseAddr(value)
		case name == "to":
			p.Destination = netip.MustParseAddr(value)
		case protocols[name] != 0:
			p.Protocol = protocols[name]
		case fragments[name] != 0:
			p.Fragment |= fragments[name]
		default:
			if _, err := fmt.Sscan(value, numbers[name]); err != nil {
				panic(word)
			}
		}
	}
	return p
}

func TestWhatEachMatchMeans(t *testing.T) {
	const v4, v6 = `"type":"ipv4-acl-type",`, `"type":"ietf-access-control-list:ipv6-acl-type",`
	r := start(t)
	c := r.registered("soc")
	mitigate(t, r, "203", 1)
	for i, test := range []struct{ members, matches, dropped, passed string }{
		{"", ``, "udp; v6; to=1.1.2.1", "to=203.0.113.1; v6 to=3fff::2"},
		{v4, ``, "udp", "v6"},
		{v6, ``, "v6", "udp"},
		{"", `"ipv6":{}`, "v6", "udp"},
		{"", `"udp":{}`, "udp; v6 udp", "sctp; icmp"},
		{"", `"icmp":{}`, "icmp; v6 icmp6", "udp"},
		{v4, toCampus, "udp", "to=1.1.2.1"},
		{"", `"ipv4":{"source-ipv4-network":"192.0.2.9/25"}`, "udp", "from=192.0.2.128; v6; to=203.0.113.1"},
		{"", `"ipv6":{"source-ipv6-network":"3fff::/64","destination-ipv6-network":"2001:DB8::/127"}`, "v6", "v6 to=2001:db8::2; v6 from=3fff:1::"},
		{"", `"ipv4":{"protocol":132}`, "sctp", "udp; v6 sctp"},
		{"", `"ipv4":{"protocol":0}`, "", "udp; icmp"},
		{"", `"ipv4":{"length":0}`, "length=0", "length=1"},
		{"", `"ipv6":{"length":80,"protocol":17},"udp":{"length":72}`, "v6 udp length=80 udplength=72", "v6 udp length=80 udplength=80; v6 udp length=72 udplength=72"},
		{"", `"ipv4":{"fragment":{"type":"isf"}}`, "first; middle; last", "udp; df"},
		{"", `"ipv6":{"fragment":{"type":"lf ff","operator":"any"}}`, "v6 first; v6 last", "v6 middle; v6"},
		{"", `"ipv4":{"fragment":{"type":"df isf"}}`, "df first", "df; first"},
		{"", `"ipv4":{"fragment":{"type":"df","operator":"not"}}`, "udp", "df"},
		{"", `"tcp":{"flags-bitmask":{"bitmask":18}}`, "flags=18; flags=19", "flags=2; flags=16; udp flags=18"},
		{"", `"tcp":{"flags-bitmask":{"bitmask":61442,"operator":"match"}}`, "flags=2", "flags=16"},
		{"", `"tcp":{"flags-bitmask":{"bitmask":4095,"operator":"any not"}}`, "flags=0", "flags=1; udp"},
		{"", `"tcp":{"destination-port-range-or-operator":{"lower-port":443,"upper-port":445}}`, "dport=443; dport=445", "dport=442; dport=446; sport=443; udp dport=443"},
		{"", `"udp":{"source-port-range-or-operator":{"port":0}}`, "udp sport=0", "udp sport=1; udp middle"},
		{"", `"udp":{"source-port-range-or-operator":{"port":53,"operator":"neq"}}`, "udp sport=52; udp sport=54", "udp sport=53"},
		{"", `"udp":{"destination-port-range-or-operator":{"port":80,"operator":"lte"}}`, "udp dport=0; udp dport=80", "udp dport=81"},
		{"", `"tcp":{"source-port-range-or-operator":{"port":80,"operator":"gte"}}`, "sport=80; sport=65535", "sport=79"},
		{v4, `"icmp":{"type":0,"code":0}`, "icmp", "icmp type=8; icmp code=1; v6 icmp6"},
		{"", `"ipv6":{},"icmp":{"type":128}`, "v6 icmp6 type=128", "icmp type=128; v6 icmp6 type=129"},
	} {
		// Each PUT replaces the entry "e" of the one before, and must leave nothing of it.
		marker := fmt.Sprint("case", i)
		got := c.call("PUT " + client + "/acls/acl=a " + acls(acl("a", test.members, ace("e", test.matches, drop), ace(marker, "", accept))))
		if got.status/100 != 2 {
			t.Errorf("%s: %d %s", test.matches, got.status, got.body)
			continue
		}
		testenv.Await(t, marker, func() bool { return strings.Contains(fmt.Sprint(r.full.held()), "{"+marker+" ") })
		for want, packets := range map[blockertest.Verdict]string{blockertest.Dropped: test.dropped, blockertest.Pass: test.passed} {
			for words := range strings.FieldsFuncSeq(packets, func(r rune) bool { return r == ';' }) {
				if got := blockertest.Decide(r.full.held(), packet(words)); got != want {
					t.Errorf("%s%s: the packet %q has the verdict %s, want %s", test.members, test.matches, words, got, want)
				}
			}
		}
	}
}

// mitigate has the client c1 protect one address of 198.51.100.0/24.
func mitigate(t *testing.T, r *rig, host string, mid uint32, controls ...dots.Control) {
	t.Helper()
	target := dots.Target{Prefixes: []netip.Prefix{netip.MustParsePrefix("198.51.100." + host + "/32")}}
	_, _, err := r.registry.Mitigate(t.Context(), dots.Client{Party: dots.Party{Name: "soc"}, CUID: "c1"}, mid, dots.Request{Target: target, Lifetime: 3600, Controls: controls})
	must(t, err)
}

func TestRatesAreInBytes(t *testing.T) {
	r := start(t)
	limit := func(rate string) string { return ace(rate, toCampus, accept+`,"rate-limit":"`+rate+`"`) }
	c := r.registered("soc")
	c.want("POST "+client+" "+acls(acl("a", immediate, limit("20000.00"), limit("1.99"), limit("0"))), 201)
	for i, rule := range r.awaitOrders(1)[0].Rules {
		if want := []uint64{20000, 1, 0}[i]; rule.Action != filter.Limit || rule.Rate != want {
			t.Errorf("the rate %s became %s %d, want a limit of %d", rule.Name, rule.Action, rule.Rate, want)
		}
	}
	c.want("GET "+client+"/acls", 200, `"rate-limit":"20000.00"`, `"rate-limit":"1.99"`)
}

func TestBadACLsAreRefusedWhole(t *testing.T) {
	const invalid, missing, unknown = `"invalid-value"`, `"missing-attribute"`, `"unknown-element"`
	c := start(t).registered("soc")
	for _, test := range []struct{ members, matches, actions, tag, cause string }{
		{"", `"ipv4":{"destination-ipv4-network":"203.0.113.0/24"}`, drop, invalid, "203.0.113.0/24"},
		{"", `"ipv4":{"destination-ipv4-network":"198.51.0.0/16"}`, drop, invalid, "198.51.0.0/16"},
		{"", `"ipv4":{"destination-ipv4-network":"198.51.100.1"}`, drop, invalid, "not an IPv4 prefix"},
		{"", `"ipv4":{"source-ipv4-network":"2001:db8::/32"}`, drop, invalid, "not an IPv4 prefix"},
		{"", `"ipv6":{"source-ipv6-network":"::ffff:192.0.2.0/120"}`, drop, invalid, "write it as IPv4"},
		{immediate, `"udp":{}`, drop, missing, "destination"},
		{`"type":"ipv4-acl-type",`, `"ipv6":{}`, drop, invalid, "type is for IPv4"},
		{`"type":"eth-acl-type",`, ``, drop, invalid, "eth-acl-type"},
		{`"activation-type":"soon",`, ``, drop, invalid, "soon"},
		{`"pending-lifetime":5,`, ``, drop, invalid, "not configuration"},
		{"", `"ipv4":{},"ipv6":{}`, drop, invalid, "only one"},
		{"", `"ipv4":{"protocol":17},"tcp":{}`, drop, invalid, "match nothing"},
		{"", `"ipv6":{"protocol":1},"icmp":{}`, drop, invalid, "match nothing"},
		{"", `"icmp":{"type":8}`, drop, missing, "ICMPv6"},
		{"", `"ipv4":{"ttl":10}`, drop, unknown, "ipv4 ttl"},
		{"", `"ipv6":{"flow-label":10000}`, drop, unknown, "flow-label"},
		{"", `"ipv4":{"flags":""}`, drop, unknown, "use fragment"},
		{"", `"tcp":{"flags":"syn"}`, drop, unknown, "flags-bitmask"},
		{"", `"udp":{"lengtt":8}`, drop, unknown, "did you mean length"},
		{"", `"ipv4":{"fragment":{}}`, drop, missing, "must have type"},
		{"", `"ipv4":{"fragment":{"type":""}}`, drop, invalid, "no bit"},
		{"", `"ipv6":{"fragment":{"type":"df"}}`, drop, invalid, "no df"},
		{"", `"tcp":{"flags-bitmask":{"bitmask":0}}`, drop, invalid, "not any"},
		{"", `"tcp":{"flags-bitmask":{"bitmask":2,"operator":"match any"}}`, drop, invalid, "not both"},
		{"", `"tcp":{"source-port-range-or-operator":{}}`, drop, missing, "must have port"},
		{"", `"tcp":{"source-port-range-or-operator":{"operator":"neq"}}`, drop, missing, "must have port"},
		{"", `"tcp":{"source-port-range-or-operator":{"lower-port":2}}`, drop, missing, "upper-port"},
		{"", `"tcp":{"source-port-range-or-operator":{"lower-port":2,"upper-port":1}}`, drop, invalid, "below"},
		{"", `"tcp":{"source-port-range-or-operator":{"port":1,"upper-port":1}}`, drop, invalid, "only one"},
		{"", `"tcp":{"source-port-range-or-operator":{"port":65536}}`, drop, invalid, "65536"},
		{"", ``, ``, missing, "forwarding"},
		{"", ``, `"forwarding":"reject"`, invalid, "reject"},
		{"", ``, drop + `,"rate-limit":"5"`, invalid, "goes with accept"},
		{"", ``, accept + `,"rate-limit":"-5"`, invalid, "at least 1"},
		{"", ``, accept + `,"rate-limit":"0.5"`, invalid, "at least 1"},
		{"", ``, accept + `,"rate-limit":5`, invalid, "must be a string"},
	} {
		c.refused("POST "+client+" "+acls(acl("good", "", ace("e", "", drop)), acl("bad", test.members, ace("e", test.matches, test.actions))), 400, test.tag, test.cause)
	}
	c.refused("POST "+client+" "+acls(acl("a", "", `{"name":"e"}`)), 400, missing, "forwarding")
	c.refused("POST "+client+" "+acls(`{"type":"ipv4-acl-type"}`), 400, missing, "name")
	var many []string
	for i := range dots.MaxEntries + 1 {
		many = append(many, ace(fmt.Sprint(i), "", drop))
	}
	c.refused("POST "+client+" "+acls(acl("a", "", many...)), 400, "256")
	c.want("POST "+client+" "+acls(acl("a", "", many[1:]...)), 201)
}

func TestCapabilitiesAreTrue(t *testing.T) {
	r := start(t)
	port := `-port-range-or-operator":{"lower-port":1,"upper-port":2}`
	uses := map[string][2]string{
		"rate-limit":         {"", accept + `,"rate-limit":"9"`},
		"ipv4/source-prefix": {`"ipv4":{"source-ipv4-network":"192.0.2.0/24"}`, drop},
		"ipv4/protocol":      {`"ipv4":{"protocol":47}`, drop},
		"ipv4/length":        {`"ipv4":{"length":60}`, drop},
		"ipv6/fragment":      {`"ipv6":{"fragment":{"type":"isf"}}`, drop},
		"tcp/flags-bitmask":  {`"tcp":{"flags-bitmask":{"bitmask":2}}`, drop},
		"tcp/source-port":    {`"tcp":{"source` + port + `}`, drop},
		"udp/port-range":     {`"udp":{"destination` + port + `}`, drop},
		"udp/length":         {`"udp":{"length":8}`, drop},
		"icmp/type":          {`"ipv4":{},"icmp":{"type":8}`, drop},
		"icmp/code":          {`"ipv4":{},"icmp":{"code":1}`, drop},
	}
	for _, name := range []string{"soc", "plain"} {
		c, own := r.as(name), "/dots-client="+name
		c.want("POST  "+registration(name), 201)
		for leaf, use := range uses {
			able := name == "soc" || leaf == "ipv4/source-prefix"
			c.want("GET /capabilities/"+leaf, 200, fmt.Sprint(":", able))
			if post := "POST " + own + " " + acls(acl("a", "", ace("e", use[0], use[1]))); able {
				c.want(post, 201)
				c.want("DELETE "+own+"/acls/acl=a", 204)
			} else {
				c.refused(post, 400, "unknown-element")
			}
		}
	}
	r.as("soc").want("GET /capabilities", 200, `["ipv4","ipv6"]`, `[1,6,17,58]`, "list:drop", "list:accept", "!false")
	r.as("plain").want("GET /capabilities", 200, "list:drop", "!accept", "!transport-protocols")
	bare := r.registered("bare")
	bare.want("GET /capabilities", 200, "!drop", "!address-family", `"rate-limit":false`, `"ietf-dots-mapping:vendor-mapping-enabled":true`)
	bare.want("POST "+client+" "+acls(acl("a", immediate, ace("e", toCampus, drop))), 201)
	bare.want("GET "+client+"/acls", 200, `"name":"e"`, "!statistics")
}

package site

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestRadiusDefaults(t *testing.T) {
	r := mustParse(t, `radius:
  clients:
    - {network: [10.0.0.0/8, "2001:db8::/32"], secret-file: a}
    - {name: core, network: 10.1.0.0/16, secret-file: b, dialect: Cisco-DACL, message-authenticator: optional}
    - {network: 10.1.2.3, secret-file: c, dialect: filter-id, outbound: false, coa-secret-file: d, coa-port: 1700}
  proxy: {address: 10.0.0.18, accounting: 10.0.0.18, secret-file: e, message-authenticator: required}
  vlans: {Quarantined: 999, "https://lights.example/lamp.json": 40}
`).Radius
	if got := fmt.Sprint(r.Listen, r.Accounting, r.Proxy, r.VLANs); got != "[0.0.0.0:1812 [::]:1812] [0.0.0.0:1813 [::]:1813] "+
		"[{10.0.0.18:1812 10.0.0.18:1813 etc/e 1}] {map[https://lights.example/lamp.json:40] map[quarantined:999]}" || r.Silence != 24*time.Hour {
		t.Errorf("got %s and %v", got, r.Silence)
	}
	identify := []string{"calling-station-id", "acct-session-id"}
	for address, want := range map[string]RadiusClient{
		"::ffff:10.9.9.9": {Name: "10.0.0.0/8", Dialect: RFC4849, CoA: CoA{Port: 3799, SecretFile: "etc/a", Method: CoAPush}},
		"10.1.9.9":        {Name: "core", Dialect: CiscoDACL, Excused: true, CoA: CoA{Port: 1700, SecretFile: "etc/b", Method: CoAReauthenticate}},
		"10.1.2.3":        {Name: "10.1.2.3/32", Dialect: FilterID, FilterIDs: []string{"{}-from.in"}, CoA: CoA{Port: 1700, SecretFile: "etc/d", Method: CoAPush}},
	} {
		got := r.ClientAt(netip.MustParseAddr(address))
		want.Network, want.SecretFile, want.Outbound, want.CoA.Identify, want.CoA.PerSecond = got.Network, got.SecretFile, got.Outbound, identify, 20
		if !reflect.DeepEqual(*got, want) {
			t.Errorf("%s: got %+v, want %+v", address, *got, want)
		}
	}
	if c := r.ClientAt(netip.MustParseAddr("192.0.2.1")); c != nil {
		t.Errorf("a stranger is %s", c.Name)
	}
}

func TestRadiusOpensOnlyThePortsNamed(t *testing.T) {
	for text, want := range map[string]string{
		"listen: 127.0.0.1:1812, accounting: 127.0.0.1:1813": "[127.0.0.1:1812] [127.0.0.1:1813]",
		"listen: 1645":          "[0.0.0.0:1645] []",
		"mode: accounting-only": "[] [0.0.0.0:1813]",
		"mode: accounting-only, listen: 1812, accounting: 1646": "[] [0.0.0.0:1646]",
	} {
		r := mustParse(t, "radius: {clients: {network: 127.0.0.1/32, secret-file: s}, "+text+"}").Radius
		if got := fmt.Sprint(r.Listen, r.Accounting); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestRadiusMistakes(t *testing.T) {
	const client = "clients: {network: 10.0.0.0/8, secret-file: s"
	for text, cause := range map[string]string{
		"listen: 1812":                                                "list the switches under clients",
		"clients: 10.0.0.1":                                           "needs a network and a secret",
		client + ", secret: hunter2}":                                 "secret-file",
		client + ", dialect: cisco}":                                  "cisco-dacl",
		client + ", coa-port: 0}":                                     "not a port",
		client + ", coa-identify: nas-ip-address}":                    "other things' sessions",
		client + ", role-attribute: filter-id}":                       "write dialect: role",
		client + ", dialect: filter-id, filter-ids: lamp}":            "must have {} once",
		client + "}, vlans: {pending: 4095}":                          "not a VLAN",
		client + "}, vlans: {lamp: 4}":                                "or a MUD URL",
		client + "}, roles: {pending: }":                              "not a name to send",
		client + `}, listen: "::"`:                                    "would not be heard",
		client + "}, listen: 1812, accounting: 1812":                  "its own port",
		client + "}, listen: 1812, mode: accounting-only":             "would hear nothing",
		client + "}, proxy: {address: 127.0.0.1, secret-file: s}":     "Mudroom's own address",
		client + "}, proxy: {address: nps.example}":                   "not a server's IP address",
		"clients: {network: [10.0.0.1, 10.0.0.1/32], secret-file: s}": "already a client",
	} {
		if _, err := parse("site.yaml", "radius: {"+text+"}"); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %s", text, err, cause)
		}
	}
}

func TestTheMostSpecificOfManyClientsCounts(t *testing.T) {
	text := `radius:
  clients:
    - {name: wide, network: [10.0.0.0/8, "2001:db8::/32"], secret-file: a}
    - {name: narrow, network: [10.1.0.0/16, "2001:db8::/64"], secret-file: a}
`
	for n := range 2 * fewClients {
		text += fmt.Sprintf("    - {name: switch-%d, network: 10.1.0.%[1]d, secret-file: a}\n", n)
	}
	r := mustParse(t, text).Radius
	for address, want := range map[string]string{
		"10.1.0.7": "switch-7", "::ffff:10.1.0.8": "switch-8", "10.1.0.200": "narrow", "10.2.0.7": "wide",
		"2001:db8::1%eth0": "narrow", "2001:db8:1::1": "wide", "11.1.0.7": "", "2001:db9::1": "",
	} {
		got := ""
		if c := r.ClientAt(netip.MustParseAddr(address)); c != nil {
			got = c.Name
		}
		if got != want {
			t.Errorf("%s is the client %q, want %q", address, got, want)
		}
	}
}

// Package testattack gives a service the DOTS requests that tests of its console,
// API and commands show. It dials nothing: the provider and the blocker are out of reach.
package testattack

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/service"
)

const (
	// Hostile is the cuid of the clients, and the name of an ACL and its entry.
	Hostile = `<img src=x>"'&` + "\u202e"
	// Victim is whom the provider's requests protect.
	Victim = "203.0.113.9/32"
	// Unreachable is the cause of the blocker's and the provider's failure.
	Unreachable = "the test has no network"
)

// SiteKeys writes the secrets into a site's folder, and returns the key dots. It has the
// customer soc, the blocker edge, and the provider isp, whose requests need approval.
func SiteKeys(tb testing.TB, dir string) string {
	tb.Helper()
	check(tb, os.WriteFile(filepath.Join(dir, "dots.psk"), []byte("0123456789abcdef"), 0o600))
	return `dots:
  signal: 127.0.0.1:0
  blockers: {edge: {type: flowspec, address: 127.0.0.1}}
  customers: [{psk-identity: soc, psk-file: dots.psk, prefixes: [10.20.0.0/16]}]
  call-home: [{name: isp, address: 127.0.0.1, psk-identity: campus, psk-file: dots.psk, approval: true, inside-sources: true}]
`
}

// Isolate makes every connection of a service fail before it is tried.
func Isolate(c *service.Config) {
	c.Dial = func(context.Context, string, string) (net.Conn, error) { return nil, errors.New(Unreachable) }
}

func customer() dots.Client { return dots.Client{Party: dots.Party{Name: "soc"}, CUID: Hostile} }

func prefixes(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }

// Protect has the customer ask that DNS to a prefix be dropped, and returns the ID.
func Protect(tb testing.TB, s *service.Service, mid uint32, target string) string {
	tb.Helper()
	return mitigate(tb, s, customer(), mid, dots.Request{Target: dots.Target{Prefixes: prefixes(target), Protocols: []uint8{filter.UDP}, Ports: filter.Only(53)}})
}

// Silence has the provider name a source that attacks Victim, and returns the ID.
func Silence(tb testing.TB, s *service.Service, mid uint32, source string) string {
	tb.Helper()
	provider := dots.Client{Party: dots.Party{Name: "isp", CallHome: true}, CUID: Hostile}
	return mitigate(tb, s, provider, mid, dots.Request{Target: dots.Target{Prefixes: prefixes(Victim)}, Source: dots.Source{Prefixes: prefixes(source)}})
}

func mitigate(tb testing.TB, s *service.Service, client dots.Client, mid uint32, request dots.Request) string {
	tb.Helper()
	request.Lifetime = 3600
	m, _, err := s.DOTS().Registry().Mitigate(tb.Context(), client, mid, request)
	check(tb, err)
	return m.ID
}

// Filter gives the customer its one ACL, which drops NTP replies from 192.0.2.0/24, and returns the ID.
func Filter(tb testing.TB, s *service.Service) string {
	tb.Helper()
	registry := s.DOTS().Registry()
	match := filter.Match{Protocols: []uint8{filter.UDP}, Sources: prefixes("192.0.2.0/24"), SourcePorts: filter.Only(123), Destinations: prefixes("10.20.1.0/24")}
	check(tb, registry.Edit(tb.Context(), customer(), func(f *dots.Filters) error {
		f.Registered = true
		f.ACLs = []dots.ACL{{Name: Hostile, Activation: dots.Immediate, Entries: []dots.Entry{{Rule: filter.Rule{Name: Hostile, Action: filter.Drop, Match: match}}}}}
		return nil
	}))
	return registry.AllACLs()[0].State.ID
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

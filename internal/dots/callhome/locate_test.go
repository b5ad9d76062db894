package callhome

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// things has a thing for each list of addresses, whose MAC ends in its place from 1.
type things []*store.Device

func thingsAt(addresses ...string) (all things) {
	for i, text := range addresses {
		thing := &store.Device{MAC: acl.MAC{2, 4: byte((i + 1) >> 8), 5: byte(i + 1)}}
		for _, p := range prefixes(text) {
			thing.Addresses = append(thing.Addresses, store.Address{Addr: p.Addr()})
		}
		all = append(all, thing)
	}
	return all
}

func (all things) Get(mac acl.MAC) *store.Device {
	if i := slices.IndexFunc(all, func(d *store.Device) bool { return d.MAC == mac }); i >= 0 {
		return all[i]
	}
	return nil
}

func (all things) Owner(addr netip.Addr) *store.Device {
	if i := slices.IndexFunc(all, func(d *store.Device) bool {
		return slices.ContainsFunc(d.Addresses, func(a store.Address) bool { return a.Addr == addr })
	}); i >= 0 {
		return all[i]
	}
	return nil
}

func (all things) List(after acl.MAC, limit int) []*store.Device {
	rest := slices.DeleteFunc(slices.Clone(all), func(d *store.Device) bool { return bytes.Compare(d.MAC[:], after[:]) <= 0 })
	return rest[:min(limit, len(rest))]
}

func prefixes(text string) (all []netip.Prefix) {
	for field := range strings.FieldsSeq(text) {
		p, err := netip.ParsePrefix(field)
		if err != nil {
			addr := netip.MustParseAddr(field)
			p = netip.PrefixFrom(addr, addr.BitLen())
		}
		all = append(all, p)
	}
	return all
}

func ranges(text string) (all filter.Ranges) {
	for field := range strings.FieldsSeq(text) {
		var r filter.Range
		if n, _ := fmt.Sscanf(field, "%d-%d", &r.Low, &r.High); n == 1 {
			r.High = r.Low
		}
		all = append(all, r)
	}
	return all
}

func campus() *site.Site {
	s := &site.Site{ThingNetworks: prefixes("10.20.4.0/24 2001:db8:4::/64")}
	s.Facts.LocalNetworks = prefixes("10.20.0.0/16 2001:db8::/40 198.51.100.0/24")
	return s
}

// outcome is the origins, each with the last byte of its MAC and its ports, or the reason for a refusal.
func outcome(origins []dots.Origin, err error) string {
	if err != nil {
		return string(dots.RefusalOf(err).Reason)
	}
	var texts []string
	for _, o := range origins {
		text := fmt.Sprintf("%s#%d", o.Prefix, o.MAC[5])
		for _, r := range o.Ports {
			text += fmt.Sprintf(":%d-%d", r.Low, r.High)
		}
		if o.Left {
			text = "(" + text + ")"
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, " ")
}

func TestLocate(t *testing.T) {
	flow := func(protocol uint8, inside, outside, peer string) Flow {
		return Flow{Protocol: protocol, Inside: netip.MustParseAddrPort(inside), Outside: netip.MustParseAddrPort(outside), Peer: netip.MustParseAddrPort(peer)}
	}
	flows := []Flow{
		flow(filter.UDP, "10.20.4.1:5000", "198.51.100.1:40001", "203.0.113.9:53"),
		flow(filter.UDP, "10.20.4.2:5000", "198.51.100.1:40002", "203.0.113.9:53"),
		flow(filter.TCP, "10.20.4.2:6000", "198.51.100.1:40001", "203.0.113.8:443"),
		flow(filter.UDP, "10.20.4.2:7000", "198.51.100.1:40003", "203.0.113.7:123"),
		flow(filter.TCP, "10.20.4.1:7000", "198.51.100.1:40003", "203.0.113.7:80"),
		flow(filter.UDP, "10.20.9.9:5000", "198.51.100.1:40009", "203.0.113.9:53"),
		flow(filter.UDP, "198.51.100.1:40010", "198.51.100.1:40010", "203.0.113.6:53"),
		flow(filter.UDP, "10.20.4.1:5001", "198.51.100.1:40011", "203.0.113.6:53"),
		flow(filter.UDP, "10.20.4.1:5002", "100.64.0.7:40001", "203.0.113.9:53"),
		{Protocol: filter.ICMP, ICMPType: 8, Inside: netip.MustParseAddrPort("10.20.4.2:0"), Outside: netip.MustParseAddrPort("198.51.100.1:0"), Peer: netip.MustParseAddrPort("203.0.113.9:0")},
	}
	locator := NewLocator(LocatorConfig{
		Things: thingsAt("10.20.4.1", "10.20.4.2", "2001:db8:1::3", "2001:db8:1::4", "198.51.100.5"), Site: campus,
		Table: func(_ context.Context, ipv6 bool, each func(Flow)) error {
			for _, f := range flows {
				if f.Inside.Addr().Is6() == ipv6 {
					each(f)
				}
			}
			return nil
		},
	})
	const first, second, nowhere = "10.20.4.1/32#1:0-65535", "10.20.4.2/32#2:0-65535", "out-of-scope"
	for name, c := range map[string]struct {
		source, ports, types, target, targetPorts, scope string
		protocols                                        []uint8
		inside                                           bool
		want                                             string
	}{
		"a thing's own address":          {source: "2001:db8:1::3", want: "2001:db8:1::3/128#3"},
		"its own ports stay":             {source: "198.51.100.5", ports: "80-81", want: "198.51.100.5/32#5:80-81"},
		"only the things of a prefix":    {source: "2001:db8:1::/64", want: "2001:db8:1::3/128#3 2001:db8:1::4/128#4"},
		"a thing named twice":            {source: "2001:db8:1::3 2001:db8:1::/126", want: "2001:db8:1::3/128#3"},
		"an unseen host among things":    {source: "2001:db8:4::77", want: "2001:db8:4::77/128#0"},
		"a whole network of things":      {source: "2001:db8:4::/64", want: "2001:db8:4::/64#0"},
		"a host that is no thing":        {source: "2001:db8:1::99", want: nowhere},
		"wider than the site":            {source: "2001:db8::/32", want: nowhere},
		"one source of two is foreign":   {source: "2001:db8:1::3 192.0.2.1", want: nowhere},
		"outside the provider's scope":   {source: "2001:db8:1::3", scope: "198.51.100.0/24", want: nowhere},
		"an inside address":              {source: "10.20.4.1", want: nowhere},
		"an inside network":              {source: "10.20.4.0/24", scope: "10.0.0.0/8", want: nowhere},
		"a prefix around inside ones":    {source: "8.0.0.0/6", scope: "8.0.0.0/6", want: nowhere},
		"an inside address, allowed":     {source: "10.20.4.1", inside: true, want: "10.20.4.1/32#1"},
		"a private server as the target": {source: "198.51.100.5", target: "10.20.1.53", want: nowhere},
		"a target around the site":       {source: "198.51.100.5", target: "8.0.0.0/6", want: nowhere},
		"a target on the link":           {source: "2001:db8:1::3", target: "fe80::1", want: nowhere},
		"an inside target, allowed":      {source: "10.20.4.1", target: "10.20.1.53", inside: true, want: "10.20.4.1/32#1"},
		"NAT by port":                    {source: "198.51.100.1", ports: "40001", want: first},
		"the neighbour's port":           {source: "198.51.100.1", ports: "40002", want: second},
		"the port, to another target":    {source: "198.51.100.1", ports: "40001", target: "203.0.113.8", want: second},
		"two ports name two things":      {source: "198.51.100.1", ports: "40001 40002", want: first + " " + second},
		"a range that fits both":         {source: "198.51.100.1", ports: "40001-40002", want: "invalid"},
		"no port, and both talk to it":   {source: "198.51.100.1", want: "invalid"},
		"no port, and one talks to it":   {source: "198.51.100.1", target: "203.0.113.8", want: "10.20.4.2/32#2"},
		"one port in two protocols":      {source: "198.51.100.1", ports: "40003", target: "203.0.113.7", want: "invalid"},
		"the protocol decides":           {source: "198.51.100.1", ports: "40003", target: "203.0.113.7", protocols: []uint8{6}, want: first},
		"the target's port decides":      {source: "198.51.100.1", ports: "40003", target: "203.0.113.7", targetPorts: "123", want: second},
		"the ICMP type decides":          {source: "198.51.100.1", types: "8", want: "10.20.4.2/32#2"},
		"a neighbour's ping":             {source: "198.51.100.1", ports: "40001", types: "8", want: first},
		"another ICMP type":              {source: "198.51.100.1", types: "0", want: nowhere},
		"a port that nobody has":         {source: "198.51.100.1", ports: "9", scope: "198.51.100.0/24", want: nowhere},
		"the gateway's own flow":         {source: "198.51.100.1", ports: "40010", target: "203.0.113.6", want: nowhere},
		"the gateway or a thing":         {source: "198.51.100.1", target: "203.0.113.6", want: "invalid"},
		"no thing behind NAT":            {source: "198.51.100.1", ports: "40009", want: nowhere},
		"no thing, but within the scope": {source: "198.51.100.1", ports: "40009", scope: "198.51.100.0/24", want: "10.20.9.9/32#0:0-65535"},
		"behind a carrier's NAT too":     {source: "100.64.0.7", ports: "40001", want: first},
	} {
		request := dots.Request{
			Target: dots.Target{Prefixes: prefixes(cmp.Or(c.target, "203.0.113.9")), Ports: ranges(c.targetPorts), Protocols: c.protocols},
			Source: dots.Source{Prefixes: prefixes(c.source), Ports: ranges(c.ports), ICMPTypes: ranges(c.types)},
		}
		origins, err := locator.Locate(t.Context(), site.CallHome{Prefixes: prefixes(c.scope), InsideSources: c.inside}, request)
		if got := outcome(origins, err); got != c.want {
			t.Errorf("%s: got %q (%v), want %q", name, got, err, c.want)
		}
		if err != nil && strings.Contains(err.Error(), "10.20.") && !strings.Contains(c.source+c.target, "10.20.") {
			t.Errorf("%s: the provider is told %q", name, err)
		}
	}
}

func TestLocateWithoutATable(t *testing.T) {
	var many []string
	for i := range 1100 {
		many = append(many, fmt.Sprintf("2001:db8:1::%x", i+1))
	}
	broken := errors.New("broken")
	for _, c := range []struct {
		err          error
		source, want string
	}{
		{broken, "2001:db8:1::1", "2001:db8:1::1/128#1"},
		{broken, "198.51.100.1", "unavailable"},
		{errNoTable, "198.51.100.1", "out-of-scope"},
		{errNoTable, "2001:db8:1::44c/127", "2001:db8:1::44c/128#76"},
		{errNoTable, "2001:db8:1::/64", "invalid"},
	} {
		locator := NewLocator(LocatorConfig{Things: thingsAt(many...), Site: campus, Table: func(context.Context, bool, func(Flow)) error { return c.err }})
		if got := outcome(locator.Locate(t.Context(), site.CallHome{}, dots.Request{Source: dots.Source{Prefixes: prefixes(c.source)}})); got != c.want {
			t.Errorf("%s with %v: got %q, want %q", c.source, c.err, got, c.want)
		}
	}
}

func TestAProviderRedirectsOnlyToWhereItCouldBe(t *testing.T) {
	for text, want := range map[string]bool{
		"203.0.113.1 203.0.113.2": true, "203.0.113.1 2001:db8::1": true, "10.0.0.1 10.0.0.2": true, "127.0.0.1 127.0.0.2": true,
		"203.0.113.1 127.0.0.1": false, "203.0.113.1 ::ffff:127.0.0.1": false, "203.0.113.1 10.0.0.2": false, "10.0.0.1 ::1": false,
		"127.0.0.1 fe80::1": false, "127.0.0.1 0.0.0.0": false, "203.0.113.1 224.0.0.1": false, "203.0.113.1 255.255.255.255": false,
		"203.0.113.1 100.64.0.2": false, "100.64.0.1 100.64.0.2": true,
	} {
		from, to, _ := strings.Cut(text, " ")
		if got := mayFollow(netip.MustParseAddr(from), netip.MustParseAddr(to)); got != want {
			t.Errorf("from %s to %s: got %t", from, to, got)
		}
	}
}

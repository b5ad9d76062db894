package campus

import (
	"net/netip"

	"github.com/mudroom/mudroom/acl"
)

// Conversation is traffic that a thing is meant to have, replies included. It is worked out
// from the catalogue and not from a file, so that it can judge what a service made of the file.
type Conversation struct {
	Protocol uint8
	// Port is that of the end which did not open it.
	Port   uint16
	Opener acl.Opener
	Peers  []netip.Prefix
	// Maker, if set, adds to the peers each thing whose URL has this host, unless it is in quarantine.
	Maker string
}

// URLs returns those of the models that have a file.
func (c *Campus) URLs() (all []string) {
	for _, m := range c.models {
		if m.needs != nil {
			all = append(all, m.url)
		}
	}
	return all
}

// Closed returns the network that the site denies to every thing, whatever Allowed says.
func Closed() netip.Prefix { return netip.MustParsePrefix(finance) }

// Allowed returns what a plain campus's site and a model's first file allow, beside
// DHCP and the like. With a URL that has no file, that is DNS and NTP.
func (c *Campus) Allowed(url string) []Conversation {
	all := []Conversation{
		{Protocol: acl.UDP, Port: 53, Opener: acl.Thing, Peers: prefixes(dnsServer)},
		{Protocol: acl.UDP, Port: 123, Opener: acl.Thing, Peers: prefixes(ntpServer)},
	}
	m := c.makers.models[url]
	if m == nil {
		return all
	}
	for _, n := range m.needs {
		one := Conversation{Protocol: n.protocol, Port: n.port, Opener: n.opener}
		switch n.class {
		case "":
			one.Peers = prefixes(c.resolver.clouds[n.host].String())
		case "controller":
			one.Peers = prefixes(controllers()[n.classValue]...)
		case "local-networks":
			one.Peers = prefixes(localNetwork)
		case "my-controller":
			if m.nickname == "door" {
				one.Peers = prefixes(doorsManager)
			}
		case "same-manufacturer":
			if one.Maker = m.host; m.host == lights && !c.config.NoMakerPrefix {
				one.Peers = []netip.Prefix{makerNetwork(lights)}
			}
		}
		all = append(all, one)
	}
	return all
}

func prefixes(hosts ...string) (all []netip.Prefix) {
	for _, host := range hosts {
		if addr, err := netip.ParseAddr(host); err == nil {
			all = append(all, netip.PrefixFrom(addr, addr.BitLen()))
		} else {
			all = append(all, netip.MustParsePrefix(host))
		}
	}
	return all
}

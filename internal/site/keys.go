package site

import (
	"errors"
	"net/netip"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

// keys lists the keys of the site file. A new one needs a line here and a row
// in docs/site-file.md.
func (r *reader) keys(s *Site) keys {
	facts := &s.Facts
	hosts := func(into *resolve.Hosts) func(*yaml.Node) {
		return func(node *yaml.Node) { *into = r.hosts(node) }
	}
	prefixes := func(node *yaml.Node) []netip.Prefix { return values(r, r.items(node), ParsePrefix) }
	return keys{
		"local-networks": list(r, &facts.LocalNetworks, ParsePrefix),
		"thing-networks": list(r, &s.ThingNetworks, ParsePrefix),
		"unknown":        one(r, &s.Unknown, choice[Unknown]("allow", "restrict", "deny")),
		"dns-servers":    hosts(&facts.DNSServers),
		"ntp-servers":    hosts(&facts.NTPServers),
		"gateways":       hosts(&facts.Gateways),
		"controllers":    table(r, &facts.Controllers, parseClass, r.hosts),
		"my-controllers": table(r, &facts.MyControllers, mudurl.Parse, r.hosts),
		"manufacturers":  table(r, &facts.Manufacturers, parseMaker, prefixes),
		"rules":          func(node *yaml.Node) { facts.Rules = r.rules(node) },

		"inventory": list(r, &s.Inventory, r.neededPath),
		"assign":    func(node *yaml.Node) { s.Assign = r.assignments(node) },
		"hosts":     one(r, &s.Hosts, r.optionalPath),
		"resolvers": func(node *yaml.Node) { s.Resolvers = r.resolvers(node) },
		"mirror":    one(r, &s.Mirror, r.optionalPath),
		"own-files": one(r, &s.OwnFiles, r.optionalPath),
		"cache":     one(r, &s.Cache, r.optionalPath),

		"end-of-support": table(r, &s.EndOfSupport, mudurl.Parse, r.lastDay),

		"trust":          func(node *yaml.Node) { s.Trust = r.trust(node) },
		"crls":           list(r, &s.CRLs, r.neededPath),
		"accept":         func(node *yaml.Node) { s.Accept = r.accept(node) },
		"allow-unsigned": one(r, &s.AllowUnsigned, parseBool),
		"tls-ca":         list(r, &s.TLSCAs, r.neededPath),
		"allow-networks": list(r, &s.AllowNetworks, ParsePrefix),
		"proxy":          one(r, &s.Proxy, parseProxy),

		"local-domains":  list(r, &facts.LocalDomains, parseDomain),
		"allow-replies":  one(r, &facts.AllowReplies, parseBool),
		"infrastructure": one(r, &facts.NoInfrastructure, parseOppositeBool),
		"mode":           one(r, &s.Mode, parseMode),
		"model-modes":    table(r, &s.ModelModes, mudurl.Parse, r.mode),
		"things":         func(node *yaml.Node) { r.fields(node, "things", r.thingKeys(&s.Things)) },
		"enforcers":      func(node *yaml.Node) { s.Enforcers = r.enforcers(node) },
		"switches":       func(node *yaml.Node) { s.Switches = r.switches(node) },
		"push":           func(node *yaml.Node) { r.fields(node, "push", r.pushKeys(&s.Push)) },
		"refresh":        func(node *yaml.Node) { r.fields(node, "refresh", r.refreshKeys(&s.Refresh)) },
		"watch":          func(node *yaml.Node) { s.Watch = r.watch(node) },
		"webhooks":       func(node *yaml.Node) { s.Webhooks = r.webhooks(node) },
		"radius":         func(node *yaml.Node) { s.Radius = r.radius(node) },
		"access":         func(node *yaml.Node) { s.Access = r.access(node) },
		"dots":           func(node *yaml.Node) { s.DOTS = r.dots(node) },
	}
}

func parseClass(text string) (string, error) {
	if text == "" {
		return "", errors.New("a key is empty; write the class's URI as the MUD file has it")
	}
	return text, nil
}

func (r *reader) hosts(node *yaml.Node) resolve.Hosts { return r.hostsOf(r.items(node)) }

func (r *reader) hostsOf(items []*yaml.Node) resolve.Hosts {
	var hosts resolve.Hosts
	for _, h := range values(r, items, parseHost) {
		if h.name != "" {
			hosts.Names = append(hosts.Names, h.name)
		} else {
			hosts.Prefixes = append(hosts.Prefixes, h.prefix)
		}
	}
	return hosts
}

func (r *reader) resolvers(node *yaml.Node) []netip.AddrPort {
	items := r.items(node)
	if len(items) == 1 && strings.EqualFold(items[0].Value, systemWord) {
		return nil
	}
	return values(r, items, parseResolver)
}

// systemWord stands for the operating system's own roots or resolvers.
const systemWord = "system"

// TrustIn returns the trust, for every maker, that a file name or the word
// "system" stands for.
func TrustIn(file string) Trust {
	if file == systemWord {
		return Trust{System: true}
	}
	return Trust{File: file}
}

func (r *reader) parseTrust(text string) (Trust, error) {
	trust := TrustIn(text)
	if trust.System {
		return trust, nil
	}
	path, err := r.neededPath(text)
	return Trust{File: path}, err
}

func (r *reader) trustKeys(trust *Trust, makers *[]string) keys {
	return keys{
		"file": func(node *yaml.Node) { *trust, _ = value(r, node, r.parseTrust) },
		"for":  func(node *yaml.Node) { *makers = values(r, r.someItems(node, "every maker"), parseMaker) },
	}
}

func (r *reader) trust(node *yaml.Node) []Trust {
	var all []Trust
	for _, item := range r.items(node) {
		var trust Trust
		var makers []string
		if item.Kind == yaml.ScalarNode {
			trust, _ = value(r, item, r.parseTrust)
		} else if given := r.fields(item, "an item", r.trustKeys(&trust, &makers)); given["file"] == nil {
			r.fail(item, "the item names no file; write it as {file: ca.pem, for: [maker.example]}")
		}
		trust.For = makers
		all = append(all, trust)
	}
	return all
}

func (r *reader) acceptKeys(accept *Accept) keys {
	return keys{
		"mud-url": func(node *yaml.Node) { accept.URL, _ = value(r, node, mudurl.Parse) },
		"sha256":  func(node *yaml.Node) { accept.SHA256, _ = value(r, node, inventory.ParseSHA256) },
	}
}

func (r *reader) accept(node *yaml.Node) []Accept {
	var all []Accept
	for _, item := range r.items(node) {
		var accept Accept
		if item.Kind != yaml.MappingNode || len(r.fields(item, "an item", r.acceptKeys(&accept))) != 2 {
			r.fail(item, `an item needs a URL and a hash; write it as {mud-url: "https://...", sha256: "..."}`)
		}
		all = append(all, accept)
	}
	return all
}

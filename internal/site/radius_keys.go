package site

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/mudurl"
)

const (
	radiusPort, accountingPort = 1812, 1813
	defaultSilence             = 24 * time.Hour
)

func (r *reader) radiusKeys(into *Radius) keys {
	return keys{
		"listen":     list(r, &into.Listen, listenAddress(radiusPort)),
		"accounting": list(r, &into.Accounting, listenAddress(accountingPort)),
		"mode":       one(r, &into.AccountingOnly, parseRadiusMode),
		"clients":    func(node *yaml.Node) { into.setClients(r.radiusClients(node)) },
		"proxy":      func(node *yaml.Node) { into.Proxy = r.radiusServers(node) },
		"vlans":      mapping(r, &into.VLANs, parseVLAN),
		"roles":      mapping(r, &into.Roles, parseRole),
		"silence":    one(r, &into.Silence, parseSilence),
	}
}

func (r *reader) radius(node *yaml.Node) Radius {
	var all Radius
	mistakes := len(r.mistakes)
	given := r.fields(node, "radius", r.radiusKeys(&all))
	if len(r.mistakes) > mistakes || len(given) == 0 {
		return all
	}
	if len(all.Clients) == 0 {
		r.fail(node, "nobody would be answered; list the switches under clients, as in [%s]", clientExample)
		return all
	}
	all.Silence = cmp.Or(all.Silence, defaultSilence)
	// A site that names one port may have another server on the other.
	if len(all.Listen)+len(all.Accounting) == 0 {
		for _, c := range all.Clients {
			everywhere := netip.IPv6Unspecified()
			if c.Network.Addr().Is4() {
				everywhere = netip.IPv4Unspecified()
			}
			all.Listen = append(all.Listen, netip.AddrPortFrom(everywhere, radiusPort))
			all.Accounting = append(all.Accounting, netip.AddrPortFrom(everywhere, accountingPort))
		}
	}
	if all.AccountingOnly {
		if all.Listen = nil; len(all.Accounting) == 0 {
			r.fail(given["mode"], "accounting-only would hear nothing; name an address under accounting")
		}
	}
	for _, addresses := range []*[]netip.AddrPort{&all.Listen, &all.Accounting} {
		slices.SortFunc(*addresses, netip.AddrPort.Compare)
		*addresses = slices.Compact(*addresses)
	}
	r.checkRadiusAddresses(&all, given)
	return all
}

func (r *reader) checkRadiusAddresses(all *Radius, given map[string]*yaml.Node) {
	for _, address := range all.Accounting {
		if address.Port() != 0 && slices.Contains(all.Listen, address) {
			r.fail(given["accounting"], "%s is under both listen and accounting; give accounting its own port, usually %d", address, accountingPort)
		}
	}
	own := slices.Concat(all.Listen, all.Accounting)
	for _, c := range all.Clients {
		if !slices.ContainsFunc(own, func(a netip.AddrPort) bool { return a.Addr().Is4() == c.Network.Addr().Is4() }) {
			r.fail(given["clients"], `the client %s would not be heard; listen on an address of its family too, as in [0.0.0.0, "::"]`, c.Name)
		}
	}
	for _, server := range all.Proxy {
		for _, to := range []netip.AddrPort{server.Address, server.Accounting} {
			if slices.ContainsFunc(own, func(a netip.AddrPort) bool {
				return a == to || a.Port() == to.Port() && a.Addr().IsUnspecified() && to.Addr().IsLoopback() && a.Addr().Is4() == to.Addr().Is4()
			}) {
				r.fail(given["proxy"], "%s is Mudroom's own address; name the other server, or move one of the two to another port", to)
			}
		}
	}
}

func (r *reader) radiusServerKeys(s *RadiusServer) keys {
	return keys{
		"address":     one(r, &s.Address, radiusPeer(radiusPort)),
		"accounting":  one(r, &s.Accounting, radiusPeer(accountingPort)),
		"secret-file": one(r, &s.SecretFile, r.neededPath),

		"message-authenticator": one(r, &s.Signing, choice[Signing]("auto", "required", "optional")),
	}
}

func (r *reader) radiusServers(node *yaml.Node) []RadiusServer {
	var all []RadiusServer
	for _, item := range r.items(node) {
		var s RadiusServer
		mistakes := len(r.mistakes)
		if item.Kind == yaml.MappingNode {
			r.fields(item, "a server", r.radiusServerKeys(&s))
		}
		switch {
		case len(r.mistakes) > mistakes:
		case !s.Address.IsValid() || s.SecretFile == "":
			r.fail(item, "a server needs an address and a secret; write it as {address: 10.20.0.18, secret-file: proxy.secret}")
		case slices.ContainsFunc(all, func(other RadiusServer) bool { return other.Address == s.Address }):
			r.fail(item, "%s is listed twice; remove one", s.Address)
		default:
			all = append(all, s)
		}
	}
	return all
}

// mapping makes a key that gives values to MUD URLs and to states.
func mapping[T comparable](r *reader, into *Mapping[T], parse func(string) (T, error)) func(*yaml.Node) {
	type subject struct {
		url   mudurl.URL
		state string
	}
	parseSubject := func(text string) (s subject, err error) {
		if strings.ContainsAny(text, ":/") {
			s.url, err = mudurl.Parse(text)
		} else if s.state, err = word("unknown", "pending", "monitored", "enforced", "quarantined")(text); err != nil {
			err = fmt.Errorf("%w, or a MUD URL", err)
		}
		return s, err
	}
	return func(node *yaml.Node) {
		var all map[subject]T
		table(r, &all, parseSubject, func(node *yaml.Node) T {
			v, _ := value(r, node, parse)
			return v
		})(node)
		*into = Mapping[T]{Models: map[mudurl.URL]T{}, States: map[string]T{}}
		for s, v := range all {
			if s.state != "" {
				into.States[s.state] = v
			} else {
				into.Models[s.url] = v
			}
		}
	}
}

// word reads one of some words, in any letter case.
func word[T ~string](words ...T) func(string) (T, error) {
	return func(text string) (T, error) {
		names := make([]string, len(words))
		for i, w := range words {
			names[i] = string(w)
		}
		i, err := choice[uint8](names...)(text)
		return words[i], err
	}
}

func parseRadiusMode(text string) (accountingOnly bool, err error) {
	mode, err := word("full", "accounting-only")(text)
	return mode == "accounting-only", err
}

// listenAddress reads an address, a port, or both.
func listenAddress(usualPort uint16) func(string) (netip.AddrPort, error) {
	return func(text string) (netip.AddrPort, error) {
		if port, err := parsePort(strings.TrimPrefix(text, ":")); err == nil {
			return netip.AddrPortFrom(netip.IPv4Unspecified(), port), nil
		}
		if address, ok := withPort(text, usualPort); ok {
			return address, nil
		}
		return netip.AddrPort{}, fmt.Errorf(`%.80q is not an address to listen on; write 10.20.0.5, 0.0.0.0:%[2]d or "[::]:%[2]d"`, text, usualPort)
	}
}

func radiusPeer(usualPort uint16) func(string) (netip.AddrPort, error) {
	return func(text string) (netip.AddrPort, error) {
		if address, ok := withPort(text, usualPort); ok && address.Port() != 0 && !address.Addr().IsUnspecified() {
			return address, nil
		}
		return netip.AddrPort{}, fmt.Errorf(`%.80q is not a server's IP address; write 10.20.0.18, 10.20.0.18:%[2]d or "[2001:db8::18]:%[2]d"`, text, usualPort)
	}
}

func withPort(text string, usualPort uint16) (netip.AddrPort, bool) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(addr.Unmap(), usualPort), true
	}
	address, err := netip.ParseAddrPort(text)
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port()), err == nil
}

func parsePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		return 0, fmt.Errorf("%.80q is not a port; write a number from 1 to 65535", text)
	}
	return uint16(port), nil
}

func parseVLAN(text string) (int, error) {
	vlan, err := strconv.Atoi(text)
	if err != nil || vlan < 1 || vlan > 4094 {
		return 0, fmt.Errorf("%.80q is not a VLAN; write its number, from 1 to 4094", text)
	}
	return vlan, nil
}

func parseRole(text string) (string, error) {
	const maxRole = 128
	if text == "" || len(text) > maxRole || strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' }) {
		return "", fmt.Errorf("%.80q is not a name to send; write it as the switch or controller has it, in 1 to %d ASCII characters", text, maxRole)
	}
	return text, nil
}

func parseSilence(text string) (time.Duration, error) {
	silence, err := time.ParseDuration(text)
	if err != nil || silence < time.Second {
		return 0, fmt.Errorf("%.80q is not a time of 1s or more; write it with its unit, as in 30m or 72h", text)
	}
	return silence, nil
}

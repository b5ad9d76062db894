package site

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/render"
)

const (
	goBGPPort = 50051
	// RFC 7999, section 5.
	blackholeCommunity = 65535<<16 | 666
)

func (t BlockerType) usualCapacity() int {
	if t == BlockerFlowSpec || t == BlockerArista {
		// These end up in a router's hardware.
		return 1000
	}
	return 10_000
}

// takes reports whether a key of a blocker means anything to this type.
func (t BlockerType) takes(key string) bool {
	switch key {
	case "type", "capacity":
		return true
	case "switch", "interface", "direction":
		return t == BlockerArista
	case "next-hop", "next-hop6", "whole-targets":
		return t == BlockerBlackhole
	}
	return t == BlockerBlackhole || t == BlockerFlowSpec
}

func (r *reader) blockerKeys(b *Blocker) keys {
	return r.withCertificateKeys(&b.TLS, keys{
		"type":     one(r, &b.Type, word(BlockerNFTables, BlockerBlackhole, BlockerFlowSpec, BlockerArista)),
		"capacity": one(r, &b.Capacity, parseRefreshLimit),

		"address":       one(r, &b.Address, peerAddress(goBGPPort)),
		"next-hop":      one(r, &b.NextHop, nextHop("IPv4", "192.0.2.1")),
		"next-hop6":     one(r, &b.NextHop6, nextHop("IPv6", "100::1")),
		"community":     list(r, &b.Communities, parseCommunity),
		"whole-targets": one(r, &b.WholeTargets, parseBool),

		"switch":    one(r, &b.Switch.Name, parseSwitchName),
		"interface": one(r, &b.Interface, parseInterfaceName),
		"direction": one(r, &b.Outbound, parseDirection),
	})
}

func (r *reader) blockers(node *yaml.Node) []Blocker {
	if node.Kind == yaml.SequenceNode {
		if len(node.Content) > 0 {
			r.fail(node, "found a list, but each blocker has a name; write it as {gateway: {type: nftables}}")
		}
		return nil
	}
	var byName map[string]*Blocker
	table(r, &byName, parseBlockerName, r.blocker)(node)
	all := make([]Blocker, 0, len(byName))
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		b := byName[name]
		b.Name = name
		// Each takes all that it finds in its place for its own, and would remove the other's rules.
		if i := slices.IndexFunc(all, b.sharesPlaceWith); i >= 0 {
			r.fail(node, "%s and %s would filter in the same place; remove one", all[i].Name, name)
		}
		all = append(all, *b)
	}
	r.atEnd(func(s *Site) {
		for i := range all {
			if all[i].Type == BlockerArista {
				all[i].Switch = s.Switches[strings.ToLower(all[i].Switch.Name)]
			}
		}
	})
	return all
}

func (b *Blocker) sharesPlaceWith(other Blocker) bool {
	return b.Type != "" && b.Type == other.Type && b.Address == other.Address && strings.EqualFold(b.Switch.Name, other.Switch.Name)
}

func (r *reader) blocker(node *yaml.Node) *Blocker {
	b := &Blocker{}
	given, sound := r.record(node, "a blocker", r.blockerKeys(b))
	if !sound {
		return &Blocker{}
	}
	if b.Type == "" {
		r.fail(node, "a blocker has no type; write it as {type: nftables}, or blackhole, flowspec or arista")
		return b
	}
	for _, key := range slices.Sorted(maps.Keys(given)) {
		if !b.Type.takes(key) {
			r.fail(given[key], "%s has no effect with the type %s; remove it", key, b.Type)
		}
	}
	b.Capacity = cmp.Or(b.Capacity, b.Type.usualCapacity())
	switch b.Type {
	case BlockerBlackhole:
		b.NextHop, b.NextHop6 = cmp.Or(b.NextHop, netip.IPv4Unspecified()), cmp.Or(b.NextHop6, netip.IPv6Unspecified())
		if given["community"] == nil {
			b.Communities = []uint32{blackholeCommunity}
		}
		r.checkDaemon(b, node)
	case BlockerFlowSpec:
		r.checkDaemon(b, node)
	case BlockerArista:
		r.checkArista(b, node)
	}
	return b
}

func (r *reader) checkDaemon(b *Blocker, node *yaml.Node) {
	switch {
	case b.Address == "":
		r.fail(node, "a %s blocker needs the address of a GoBGP daemon's API; add address: 127.0.0.1:%d", b.Type, goBGPPort)
	case (b.TLS.Cert == "") != (b.TLS.Key == ""):
		r.fail(node, "cert and key go together; name both, which may be one file")
	case len(b.TLS.CA) == 0 && b.TLS.Cert+b.TLS.ServerName != "":
		r.fail(node, "without ca the daemon is spoken to in the clear, so cert and server-name have no effect; name the CA of its certificate")
	}
}

func (r *reader) checkArista(b *Blocker, node *yaml.Node) {
	if b.Switch.Name == "" || b.Interface == "" {
		r.fail(node, "an arista blocker needs a switch and an interface; write it as {type: arista, switch: edge-1, interface: Ethernet1}")
		return
	}
	r.atEnd(func(s *Site) {
		switch listed := s.Switches[strings.ToLower(b.Switch.Name)]; {
		case listed.Address == "":
			r.fail(node, "%q is not a switch with an address; add it under switches", b.Switch.Name)
		case listed.Target.Format != render.EOS:
			r.fail(node, "the switch %s is not an Arista's; it needs format: %s", listed.Name, render.EOS)
		}
	})
}

// chooseBlockers checks the names that node lists, or with no node returns all
// that are able. A blackhole is able only to protect a target.
func (r *reader) chooseBlockers(d *DOTS, node *yaml.Node, forTargets bool) (chosen []string) {
	able := func(b Blocker) bool { return forTargets || b.Type != BlockerBlackhole }
	var known []string
	for _, b := range d.Blockers {
		if known = append(known, b.Name); able(b) {
			chosen = append(chosen, b.Name)
		}
	}
	if node == nil {
		return chosen
	}
	chosen = values(r, r.items(node), func(text string) (string, error) {
		name := strings.ToLower(text)
		switch i := slices.Index(known, name); {
		case len(known) == 0:
			return "", fmt.Errorf("%.80q is not a blocker, and the site has none; add it under blockers", text)
		case i < 0:
			return "", fmt.Errorf("%.80q is not a blocker; the site has %s", text, strings.Join(known, ", "))
		case !able(d.Blockers[i]):
			return "", fmt.Errorf("%s is a blackhole, which drops all traffic to an address, so it serves only request-blockers; name another", name)
		}
		return name, nil
	})
	slices.Sort(chosen)
	return slices.Compact(chosen)
}

func parseBlockerName(text string) (string, error) {
	const maxName = 64
	if _, err := parseSwitchName(text); err != nil || len(text) > maxName {
		return "", fmt.Errorf("%.80q is not a blocker's name; use up to %d letters, digits, dots, dashes and underscores", text, maxName)
	}
	return strings.ToLower(text), nil
}

var interfaceName = regexp.MustCompile(`^[A-Za-z][A-Za-z-]{0,31}[0-9][0-9/.]{0,31}$`)

func parseInterfaceName(text string) (string, error) {
	if !interfaceName.MatchString(text) {
		return "", fmt.Errorf("%.80q is not one interface; write it as Ethernet1, Port-Channel10 or Vlan20", text)
	}
	return text, nil
}

func parseDirection(text string) (outbound bool, err error) {
	direction, err := word("in", "out")(text)
	return direction == "out", err
}

func nextHop(family, example string) func(string) (netip.Addr, error) {
	return func(text string) (netip.Addr, error) {
		addr, err := netip.ParseAddr(text)
		if err != nil || addr.Is4() != (family == "IPv4") || addr.Zone() != "" || addr.IsMulticast() {
			return netip.Addr{}, fmt.Errorf("%.80q is not an %s next hop; write the address that your routers discard, as in %s", text, family, example)
		}
		return addr, nil
	}
}

func parseCommunity(text string) (uint32, error) {
	switch strings.ReplaceAll(strings.ToLower(text), "_", "-") {
	case "blackhole":
		return blackholeCommunity, nil
	case "no-export": // RFC 1997.
		return 0xffffff01, nil
	case "no-advertise":
		return 0xffffff02, nil
	}
	before, after, _ := strings.Cut(text, ":")
	high, highErr := strconv.ParseUint(before, 10, 16)
	low, lowErr := strconv.ParseUint(after, 10, 16)
	if highErr != nil || lowErr != nil {
		return 0, fmt.Errorf("%.80q is not a community; write two numbers up to 65535, as in 65000:666, or blackhole, no-export or no-advertise", text)
	}
	return uint32(high<<16 | low), nil
}

// parseRouteTarget reads the three forms of RFC 8955, section 7.4.
func parseRouteTarget(text string) (string, error) {
	before, after, _ := strings.Cut(text, ":")
	bits := 16
	if as, err := strconv.ParseUint(before, 10, 32); err == nil && as <= 0xffff {
		bits = 32
	} else if addr, addrErr := netip.ParseAddr(before); err != nil && (addrErr != nil || !addr.Is4()) {
		after = ""
	}
	if _, err := strconv.ParseUint(after, 10, bits); err != nil {
		return "", fmt.Errorf("%.80q is not a route target; write it as 65000:100 or 192.0.2.1:100", text)
	}
	return text, nil
}

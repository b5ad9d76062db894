package site

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/internal/names"
)

const (
	signalPort, dataPort = 4646, 4647
	// RFC 9132, section 4.4.4.
	defaultWindDown = 120 * time.Second
)

func (r *reader) dotsKeys(d *DOTS) keys {
	return keys{
		"signal":    list(r, &d.Signal, listenAddress(signalPort)),
		"data":      list(r, &d.Data, listenAddress(dataPort)),
		"cert":      one(r, &d.Cert, r.neededPath),
		"key":       one(r, &d.Key, r.neededPath),
		"client-ca": list(r, &d.ClientCA, r.neededPath),
		"crls":      list(r, &d.CRLs, r.neededPath),

		"wind-down":    one(r, &d.WindDown, seconds("0s", "5m")),
		"max-lifetime": one(r, &d.MaxLifetime, seconds("1s", "8760h")),
		"conflicts":    one(r, &d.Conflicts, choice[Conflicts]("reject-new", "reject-all", "allow")),
		"gateways":     list(r, &d.Gateways, parseCommonName),
		"redirect":     func(node *yaml.Node) { d.Redirect = r.redirect(node) },

		"blockers":   func(node *yaml.Node) { d.Blockers = r.blockers(node) },
		"customers":  func(node *yaml.Node) { d.Customers = r.customers(node) },
		"call-home":  func(node *yaml.Node) { d.CallHome = r.providers(node) },
		"upstream":   func(node *yaml.Node) { d.Upstream = r.upstream(node) },
		"openhybrid": func(node *yaml.Node) { d.OpenHybrid = r.openHybrid(node) },
	}
}

func (r *reader) dots(node *yaml.Node) *DOTS {
	if isNull(node) {
		return nil
	}
	d := &DOTS{WindDown: defaultWindDown}
	// This step comes first, so that those of customers and providers see the implicit blocker.
	var given map[string]*yaml.Node
	r.atEnd(func(s *Site) {
		if given["blockers"] == nil && len(s.Enforcers) > 0 {
			d.Blockers = []Blocker{{Name: NFTables, Type: BlockerNFTables, Capacity: BlockerNFTables.usualCapacity()}}
		}
	})
	given, sound := r.record(node, "dots", r.dotsKeys(d))
	if !sound {
		return d
	}
	d.openDoors(given)
	r.checkDoors(d, node, given)
	for _, gateway := range d.Gateways {
		if !slices.ContainsFunc(d.Customers, func(c Customer) bool { return c.CommonName == gateway }) {
			r.fail(given["gateways"], "the gateway %.80q is no customer's common-name; add it under customers, with all that its clients may protect", gateway)
		}
	}
	return d
}

// record is fields for a mapping whose keys are then checked against each other.
// A key with no value counts as not given.
func (r *reader) record(node *yaml.Node, what string, known keys) (given map[string]*yaml.Node, sound bool) {
	mistakes := len(r.mistakes)
	given = r.fields(node, what, known)
	for key, value := range given {
		if isNull(value) {
			delete(given, key)
		}
	}
	return given, len(r.mistakes) == mistakes && !r.more
}

// openDoors opens both channels for a site that has customers and names neither.
func (d *DOTS) openDoors(given map[string]*yaml.Node) {
	if len(d.Customers) > 0 && given["signal"] == nil && given["data"] == nil {
		d.Signal = []netip.AddrPort{netip.AddrPortFrom(netip.IPv4Unspecified(), signalPort)}
		if d.Cert != "" && len(d.ClientCA) > 0 {
			d.Data = []netip.AddrPort{netip.AddrPortFrom(netip.IPv4Unspecified(), dataPort)}
		}
	}
	for _, addresses := range []*[]netip.AddrPort{&d.Signal, &d.Data} {
		slices.SortFunc(*addresses, netip.AddrPort.Compare)
		*addresses = slices.Compact(*addresses)
		// Either wildcard takes both families, so the second could not be opened.
		all := slices.Clone(*addresses)
		*addresses = slices.DeleteFunc(*addresses, func(a netip.AddrPort) bool {
			return a.Addr() == netip.IPv6Unspecified() && slices.Contains(all, netip.AddrPortFrom(netip.IPv4Unspecified(), a.Port()))
		})
	}
}

func (r *reader) checkDoors(d *DOTS, node *yaml.Node, given map[string]*yaml.Node) {
	certified := d.Cert != "" && len(d.ClientCA) > 0
	const advice = "name the server's certificate under cert and key, and the CA of its clients under client-ca"
	switch {
	case (d.Cert == "") != (d.Key == ""):
		r.fail(cmp.Or(given["cert"], given["key"]), "cert and key go together; name both, which may be one file")
	case !certified && len(d.Data) > 0:
		r.fail(given["data"], "the data channel needs certificates; %s", advice)
	case !certified && slices.ContainsFunc(d.Customers, func(c Customer) bool { return c.CommonName != "" }):
		r.fail(node, "a customer with a common-name needs certificates; %s", advice)
	case !certified && len(d.Signal) > 0 && len(d.Customers) == 0:
		r.fail(given["signal"], "nobody could connect; %s, or list a customer with a psk-identity", advice)
	case len(d.CRLs) > 0 && len(d.ClientCA) == 0:
		r.fail(given["crls"], "crls has no effect without client-ca; add that, or remove it")
	case len(d.Customers) > 0 && len(d.Signal)+len(d.Data) == 0:
		r.fail(cmp.Or(given["signal"], given["data"]), "no customer would be heard; name an address under signal")
	}
	for _, address := range d.Data {
		if address.Port() != 0 && slices.Contains(d.Signal, address) {
			r.fail(given["data"], "%s is under both signal and data, and signal takes TCP too; give data its own port, usually %d", address, dataPort)
		}
	}
}

func (r *reader) redirectKeys(to *Redirect) keys {
	return keys{
		"server":    one(r, &to.Server, names.Parse),
		"addresses": list(r, &to.Addresses, parseSource),
		"ttl":       one(r, &to.TTL, seconds("0s", "168h")),
	}
}

func (r *reader) redirect(node *yaml.Node) *Redirect {
	if isNull(node) {
		return nil
	}
	to := &Redirect{TTL: 10 * time.Minute}
	if node.Kind == yaml.ScalarNode {
		to.Server, _ = value(r, node, names.Parse)
	} else if _, sound := r.record(node, "redirect", r.redirectKeys(to)); sound && to.Server == "" {
		r.fail(node, "no server is named; write it as {server: dots2.campus.example, addresses: [10.20.0.6]}")
	}
	return to
}

// seconds reads a time with its unit, or a bare number of seconds, as DOTS counts.
func seconds(least, most string) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		if _, err := strconv.Atoi(text); err == nil {
			text += "s"
		}
		span, err := timeBetween(least, most)(text)
		if span%time.Second != 0 {
			return 0, fmt.Errorf("%.80q is not a whole number of seconds, which DOTS counts in; round it", text)
		}
		return span, err
	}
}

// peerAddress reads a host with an optional port, and gives both.
func peerAddress(usualPort uint16) func(string) (string, error) {
	return func(text string) (string, error) {
		if address, ok := withPort(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), usualPort); ok && address.Port() != 0 {
			return address.String(), nil
		}
		host, portText, err := net.SplitHostPort(text)
		if err != nil {
			host, portText = text, strconv.Itoa(int(usualPort))
		}
		_, addrErr := netip.ParseAddr(host)
		if addrErr != nil {
			host, addrErr = names.Parse(host)
		}
		if _, err := parsePort(portText); err != nil || addrErr != nil {
			if strings.Contains(text, "@") {
				text = "..." + text[strings.LastIndex(text, "@"):] // What comes before may be a password.
			}
			return "", fmt.Errorf(`%.80q is not a host with an optional port; write it as peer.example, 192.0.2.1:%[2]d or "[2001:db8::1]:%[2]d"`, text, usualPort)
		}
		return net.JoinHostPort(host, portText), nil
	}
}

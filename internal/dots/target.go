package dots

import (
	"net/netip"
	"net/url"
	"slices"
	"strconv"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// maxURI is a length in bytes.
const maxURI = 1024

// clean checks the form of a target, whoever sent it, and returns it with no repeats.
func (t Target) clean() (clean Target, err error) {
	if len(t.Prefixes)+len(t.FQDNs)+len(t.URIs)+len(t.Aliases) == 0 {
		return clean, Refuse(Missing, "there is no target; give a prefix, an FQDN, a URI or an alias")
	}
	if longest := max(len(t.FQDNs), len(t.URIs), len(t.Aliases)); longest > MaxNames {
		return clean, tooMany("names in one list", longest, MaxNames)
	}
	if clean.Prefixes, err = cleanPrefixes("target", t.Prefixes); err != nil {
		return clean, err
	}
	for _, prefix := range clean.Prefixes {
		if err := checkUnicast(prefix); err != nil {
			return clean, err
		}
	}
	if err := checkRanges("target port", t.Ports, 0xffff); err != nil {
		return clean, err
	}
	for _, text := range t.FQDNs {
		name, err := names.Parse(text)
		if err != nil {
			return clean, Refuse(Invalid, "the target-fqdn %.100q is not a DNS name", text)
		}
		clean.FQDNs = append(clean.FQDNs, name)
	}
	for _, uri := range t.URIs {
		if _, err := serviceOf(uri); err != nil {
			return clean, err
		}
	}
	for _, alias := range t.Aliases {
		if err := checkName("name of an alias", alias); err != nil {
			return clean, err
		}
	}
	clean.Ports, clean.Protocols = distinct(t.Ports), distinct(t.Protocols)
	clean.FQDNs, clean.URIs, clean.Aliases = distinct(clean.FQDNs), distinct(t.URIs), distinct(t.Aliases)
	return clean, nil
}

func (t Target) same(other Target) bool {
	return sameSet(t.Prefixes, other.Prefixes) && sameSet(t.Ports, other.Ports) && sameSet(t.Protocols, other.Protocols) &&
		sameSet(t.FQDNs, other.FQDNs) && sameSet(t.URIs, other.URIs) && sameSet(t.Aliases, other.Aliases)
}

func (s Source) clean() (clean Source, err error) {
	if clean.Prefixes, err = cleanPrefixes("source", s.Prefixes); err != nil {
		return clean, err
	}
	if err := checkRanges("source port", s.Ports, 0xffff); err != nil {
		return clean, err
	}
	clean.Ports, clean.ICMPTypes = distinct(s.Ports), distinct(s.ICMPTypes)
	return clean, checkRanges("ICMP type", s.ICMPTypes, 0xff)
}

func (s Source) same(other Source) bool {
	return sameSet(s.Prefixes, other.Prefixes) && sameSet(s.Ports, other.Ports) && sameSet(s.ICMPTypes, other.ICMPTypes)
}

func checkRanges(what string, ranges filter.Ranges, highest uint16) error {
	if len(ranges) > MaxRanges {
		return tooMany(what+" ranges", len(ranges), MaxRanges)
	}
	for _, r := range ranges {
		if r.Low > r.High || r.High > highest {
			return Refuse(Invalid, "the %s range %d-%d must rise, and end at %d or below", what, r.Low, r.High, highest)
		}
	}
	return nil
}

// A service is what a URI stands for (RFC 9132 section 4.4.1). It has a name or an address.
type service struct {
	scheme, name string
	address      netip.Addr
	port         uint16
}

func serviceOf(uri string) (s service, err error) {
	parsed, err := url.Parse(uri)
	if err != nil || len(uri) > maxURI || store.Clean(uri) != uri || parsed.Hostname() == "" {
		return s, Refuse(Invalid, "the target-uri %.100q is not a URI of at most %d bytes with a scheme and a host", uri, maxURI)
	}
	protocols, port := schemeDefaults(parsed.Scheme)
	if protocols == nil {
		return s, Refuse(Invalid, "the scheme of %.100q is unknown; give a target-fqdn with its protocol and port", uri)
	}
	s.scheme, s.port = parsed.Scheme, port
	if parsed.Port() != "" || port == 0 {
		given, err := strconv.ParseUint(parsed.Port(), 10, 16)
		if err != nil {
			return s, Refuse(Invalid, "the target-uri %.100q needs a port up to 65535", uri)
		}
		s.port = uint16(given)
	}
	if address, err := netip.ParseAddr(parsed.Hostname()); err == nil {
		s.address = address.WithZone("")
		return s, checkUnicast(hostPrefix(s.address))
	}
	if s.name, err = names.Parse(parsed.Hostname()); err != nil {
		return s, Refuse(Invalid, "the host of %.100q is not a DNS name or an address", uri)
	}
	return s, nil
}

func schemeDefaults(scheme string) (protocols []uint8, port uint16) {
	if port, ok := map[string]uint16{
		"tcp": 0, "ftp": 21, "ssh": 22, "sftp": 22, "telnet": 23, "smtp": 25, "http": 80, "ws": 80, "pop": 110, "imap": 143,
		"ldap": 389, "https": 443, "wss": 443, "rtsp": 554, "ipp": 631, "ipps": 631, "ldaps": 636, "imaps": 993,
		"mqtt": 1883, "sips": 5061, "coap+tcp": 5683, "coaps+tcp": 5684, "mqtts": 8883,
	}[scheme]; ok {
		return []uint8{filter.TCP}, port
	}
	if port, ok := map[string]uint16{"udp": 0, "tftp": 69, "ntp": 123, "snmp": 161, "coap": 5683, "coaps": 5684}[scheme]; ok {
		return []uint8{filter.UDP}, port
	}
	if port, ok := map[string]uint16{"dns": 53, "sip": 5060}[scheme]; ok {
		return []uint8{filter.TCP, filter.UDP}, port
	}
	return nil, 0
}

// services returns those of a clean target.
func (t Target) services() (all []service) {
	for _, uri := range t.URIs {
		if s, err := serviceOf(uri); err == nil {
			all = append(all, s)
		}
	}
	return all
}

// checkTarget refuses a clean target that is not the customer's. The addresses of
// its names are checked when they are resolved.
func checkTarget(customer *site.Customer, t Target) error {
	if err := checkOwn(customer.Prefixes, t.Prefixes); err != nil {
		return err
	}
	for _, name := range t.FQDNs {
		if !slices.Contains(customer.FQDNs, name) {
			return Refuse(OutOfScope, "%s is not among your names", name)
		}
	}
	for _, s := range t.services() {
		if s.name == "" {
			if err := checkOwn(customer.Prefixes, []netip.Prefix{hostPrefix(s.address)}); err != nil {
				return err
			}
		} else if !slices.Contains(customer.FQDNs, s.name) && !slices.Contains(Target{URIs: customer.URIs}.services(), s) {
			// A filter sees no path, so a URI's scheme, host and port are all that can be owned.
			return Refuse(OutOfScope, "%s://%s:%d is not among your URIs, nor its host among your names", s.scheme, s.name, s.port)
		}
	}
	return nil
}

func checkOwn(own, prefixes []netip.Prefix) error {
	for _, prefix := range prefixes {
		if !covers(own, prefix) {
			return Refuse(OutOfScope, "%s is not within your prefixes", prefix)
		}
	}
	return nil
}

// checkScope refuses a mitigation that the settings do not allow.
func (r *Registry) checkScope(m *mitigation) error {
	party := m.Head.Client.Party
	if _, err := r.parties.limits(party); err != nil {
		return err
	}
	if party.CallHome {
		own := r.parties.providers[party.Name].Prefixes
		for _, prefix := range m.Request.Source.Prefixes {
			if len(own) > 0 && !covers(own, prefix) {
				return Refuse(OutOfScope, "the source %s is not in this site", prefix)
			}
		}
		return nil
	}
	customer := r.parties.customer(party)
	for _, target := range m.Targets {
		if err := checkTarget(customer, target); err != nil {
			return err
		}
	}
	return checkOwn(customer.Prefixes, m.Addresses)
}

// withAliases returns a target and each of its aliases. The target's ports and
// protocols are added to an alias's (RFC 9132 section 4.4.1), but not the other way
// round, which would drop what nobody asked for.
func (h *holder) withAliases(t Target) ([]Target, error) {
	targets := []Target{t}
	prefixes := len(t.Prefixes)
	for _, name := range t.Aliases {
		stored := h.aliases[name]
		if stored == nil {
			return nil, Refuse(Invalid, "this client has no alias %q; create it on the data channel first", name)
		}
		alias := stored.Alias.Target
		alias.Ports = distinct(slices.Concat(alias.Ports, t.Ports))
		alias.Protocols = distinct(slices.Concat(alias.Protocols, t.Protocols))
		targets, prefixes = append(targets, alias), prefixes+len(alias.Prefixes)
	}
	if prefixes > MaxPrefixes {
		return nil, tooMany("prefixes with those of the aliases", prefixes, MaxPrefixes)
	}
	return targets, nil
}

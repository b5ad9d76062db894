package telemetry

import (
	"cmp"
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// maxQueryValues bounds all the values of one request's options.
const maxQueryValues = 64

// The values of the option c (RFC 9132 section 4.4.2).
const configOnly, stateOnly, allContent = "c", "n", "a"

// A query is the Uri-Query options of a GET (RFC 9244 section 8.3). As in a target,
// prefixes, names, aliases and mids add up, and ports and protocols narrow them.
type query struct {
	prefixes               []netip.Prefix
	fqdns, uris, aliases   []string
	ports, protocols, mids []span
	sources                sourceFilter
	content                string
}

// A span includes both its ends.
type span struct{ low, high uint32 }

func (s span) holds(n uint32) bool { return s.low <= n && n <= s.high }

func (s span) meets(low, high uint16) bool { return s.low <= uint32(high) && uint32(low) <= s.high }

func parseQuery(options []string) (q query, err error) {
	count := 0
	for _, option := range options {
		name, values, _ := strings.Cut(option, "=")
		for value := range strings.SplitSeq(values, ",") {
			if count++; count > maxQueryValues {
				return q, invalid("a query may have %d values", maxQueryValues)
			}
			if err := q.add(name, value); err != nil {
				return q, invalid("the query %.80q %v", option, err)
			}
		}
	}
	return q, nil
}

func (q *query) add(name, value string) error {
	if value == "" {
		return errors.New("has an empty value")
	}
	switch name {
	case "target-prefix":
		return addPrefix(&q.prefixes, value)
	case "source-prefix":
		return addPrefix(&q.sources.prefixes, value)
	case "source-port":
		return addSpan(&q.sources.ports, value, 16)
	case "source-icmp-type":
		return addSpan(&q.sources.icmpTypes, value, 8)
	case "target-port":
		return addSpan(&q.ports, value, 16)
	case "target-protocol":
		return addSpan(&q.protocols, value, 8)
	case "mid":
		return addSpan(&q.mids, value, 32)
	case "target-fqdn":
		q.fqdns = append(q.fqdns, value)
		return checkWildcard(value)
	case "target-uri":
		q.uris = append(q.uris, value)
		if u, err := url.Parse(value); err == nil && u.Host != "" {
			return checkWildcard(u.Hostname())
		}
		return checkWildcard(value)
	case "alias-name", "target-alias": // RFC 9244 uses both
		q.aliases = append(q.aliases, value)
		return nil
	case "c":
		if q.content != "" || value != configOnly && value != stateOnly && value != allContent {
			return errors.New("takes one of c, n and a")
		}
		q.content = value
		return nil
	}
	return errors.New("is not supported: a GET of tm-setup lists those that are")
}

func addPrefix(list *[]netip.Prefix, value string) error {
	prefix, err := netip.ParsePrefix(value)
	if err != nil {
		return errors.New("takes prefixes such as 192.0.2.0/24")
	}
	*list = append(*list, prefix.Masked())
	return nil
}

func addSpan(list *[]span, value string, bits int) error {
	first, last, isRange := strings.Cut(value, "-")
	if !isRange {
		last = first
	}
	low, lowErr := strconv.ParseUint(first, 10, bits)
	high, highErr := strconv.ParseUint(last, 10, bits)
	if cmp.Or(lowErr, highErr) != nil || low > high {
		return errors.New("takes numbers of " + strconv.Itoa(bits) + " bits, or rising ranges such as 10-20")
	}
	*list = append(*list, span{uint32(low), uint32(high)})
	return nil
}

func checkWildcard(name string) error {
	if strings.Contains(strings.TrimPrefix(name, "*."), "*") {
		return errors.New("may have * only as a name's whole first label")
	}
	return nil
}

// selects reports whether a target has traffic that the query asks about.
func (q query) selects(target dots.Target, addresses []netip.Prefix, mids []uint32) bool {
	named := len(q.prefixes)+len(q.fqdns)+len(q.uris)+len(q.aliases)+len(q.mids) == 0 ||
		shareAddress(q.prefixes, addresses) || anyPair(q.fqdns, target.FQDNs, nameMatches) || anyPair(q.uris, target.URIs, uriMatches) ||
		anyPair(q.aliases, target.Aliases, func(a, b string) bool { return a == b }) || anyPair(q.mids, mids, span.holds)
	ports := len(q.ports) == 0 || len(target.Ports) == 0 && mayHavePorts(target.Protocols) ||
		anyPair(q.ports, target.Ports, func(s span, r filter.Range) bool { return s.meets(r.Low, r.High) })
	held := target.Protocols
	if len(held) == 0 && len(target.Ports) > 0 {
		held = filter.PortProtocols()
	}
	protocols := len(q.protocols) == 0 || len(held) == 0 || anyPair(q.protocols, held, func(s span, p uint8) bool { return s.holds(uint32(p)) })
	return named && ports && protocols
}

// selectsMitigation goes by what is dropped, since an alias or a URI brings ports and protocols of its own.
func (q query) selectsMitigation(m dots.Mitigation) bool {
	matches, mids := m.Matches(), []uint32{m.MID}
	if len(matches) == 0 {
		return q.selects(m.Target, m.Addresses, mids)
	}
	return slices.ContainsFunc(matches, func(match filter.Match) bool {
		part := m.Target
		part.Ports, part.Protocols = match.DestinationPorts, match.Protocols
		return q.selects(part, match.Destinations, mids)
	})
}

func mayHavePorts(protocols []uint8) bool { return mayHave(protocols, filter.PortProtocols()...) }

// mayHave takes no protocols for all.
func mayHave(protocols []uint8, wanted ...uint8) bool {
	return len(protocols) == 0 || slices.ContainsFunc(protocols, func(p uint8) bool { return slices.Contains(wanted, p) })
}

func nameMatches(pattern, name string) bool {
	pattern, name = strings.ToLower(strings.TrimSuffix(pattern, ".")), strings.ToLower(strings.TrimSuffix(name, "."))
	if domain, wild := strings.CutPrefix(pattern, "*"); wild {
		return strings.HasSuffix(name, domain)
	}
	return name == pattern
}

// uriMatches takes a bare name as a pattern for the host.
func uriMatches(pattern, uri string) bool {
	u, err := url.Parse(uri)
	if err != nil {
		return false
	}
	p, err := url.Parse(pattern)
	if err != nil || p.Host == "" {
		return nameMatches(pattern, u.Hostname())
	}
	return p.Scheme == u.Scheme && p.Port() == u.Port() && cmp.Or(p.Path, "/") == cmp.Or(u.Path, "/") && nameMatches(p.Hostname(), u.Hostname())
}

// queryOf returns the query that selects what a subscription asks about.
func queryOf(target dots.Target, addresses []netip.Prefix) query {
	q := query{prefixes: addresses, fqdns: target.FQDNs, uris: target.URIs, aliases: target.Aliases}
	for _, r := range target.Ports {
		q.ports = append(q.ports, span{uint32(r.Low), uint32(r.High)})
	}
	for _, p := range target.Protocols {
		q.protocols = append(q.protocols, span{uint32(p), uint32(p)})
	}
	return q
}

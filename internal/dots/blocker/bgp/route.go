package bgp

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// A family is an AFI and a SAFI (RFC 4760).
type family struct{ afi, safi uint8 }

const (
	safiUnicast  = 1
	safiFlowSpec = 133
)

func familyOf(ip filter.Family, safi uint8) family {
	if ip == filter.IPv4 {
		return family{1, safi}
	}
	return family{2, safi}
}

func bothFamilies(safi uint8) []family {
	return []family{familyOf(filter.IPv4, safi), familyOf(filter.IPv6, safi)}
}

// String is the name in the daemon's configuration.
func (f family) String() string {
	ip := [...]string{1: "ipv4", 2: "ipv6"}[f.afi]
	if f.safi == safiFlowSpec {
		return ip + "-flowspec"
	}
	return ip + "-unicast"
}

// A routeKey has the NLRI as it goes on the wire.
type routeKey struct {
	family family
	nlri   string
}

type route struct {
	attributes [][]byte
	drops      bool
	// orders are the IDs of those that need the route.
	orders []string
}

func (r *route) refuse(refusals blocker.Refusals, why error) {
	for _, id := range r.orders {
		refusals[id] = cmp.Or(refusals[id], why)
	}
}

type routes map[routeKey]*route

// add lets orders share a route. Of two actions for the same packets a drop wins, or else the first.
func (all routes) add(key routeKey, order string, attributes [][]byte, drops bool) {
	r := cmp.Or(all[key], &route{})
	if r.attributes == nil || drops && !r.drops {
		r.attributes, r.drops = attributes, drops
	}
	r.orders, all[key] = append(r.orders, order), r
}

// sizes counts the routes of each order.
func (all routes) sizes() map[string]int {
	sizes := map[string]int{}
	for _, r := range all {
		for _, id := range r.orders {
			sizes[id]++
		}
	}
	return sizes
}

func (all routes) sorted() []routeKey {
	return slices.SortedFunc(maps.Keys(all), func(a, b routeKey) int {
		return cmp.Or(cmp.Compare(a.family.afi, b.family.afi), cmp.Compare(a.nlri, b.nlri))
	})
}

// The flags and type codes of path attributes (RFC 4271 section 4.3, RFC 1997, RFC 4760, RFC 4360).
const (
	optional       = 0x80
	transitive     = 0x40
	extendedLength = 0x10

	typeOrigin              = 1
	typeNextHop             = 3
	typeCommunities         = 8
	typeReach               = 14
	typeExtendedCommunities = 16
)

func attribute(flags, code byte, value []byte) []byte {
	if len(value) > 0xff {
		return append(binary.BigEndian.AppendUint16([]byte{flags | extendedLength, code}, uint16(len(value))), value...)
	}
	return append([]byte{flags, code, byte(len(value))}, value...)
}

// attributesOf returns those that every route has. FlowSpec has no next hop (RFC 8955 section 4).
func attributesOf(key routeKey, nextHop netip.Addr, communities []uint32) [][]byte {
	const igp = 0
	attributes, hop := [][]byte{attribute(transitive, typeOrigin, []byte{igp})}, nextHop.AsSlice()
	if nextHop.Is4() {
		attributes = append(attributes, attribute(transitive, typeNextHop, hop))
	} else {
		reach := slices.Concat([]byte{0, key.family.afi, key.family.safi, byte(len(hop))}, hop, []byte{0}, []byte(key.nlri))
		attributes = append(attributes, attribute(optional, typeReach, reach))
	}
	if len(communities) == 0 {
		return attributes
	}
	var values []byte
	for _, community := range communities {
		values = binary.BigEndian.AppendUint32(values, community)
	}
	return append(attributes, attribute(optional|transitive, typeCommunities, values))
}

// fingerprint is equal for the same attributes in any order.
func fingerprint(attributes [][]byte) string {
	texts := make([]string, len(attributes))
	for i, a := range attributes {
		texts[i] = string(a)
	}
	slices.Sort(texts)
	return strings.Join(texts, "")
}

// significantBytes returns those of the address that the prefix covers.
func significantBytes(prefix netip.Prefix) []byte {
	return prefix.Addr().AsSlice()[:(prefix.Bits()+7)/8]
}

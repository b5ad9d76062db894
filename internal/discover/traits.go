package discover

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/capture"
	"github.com/mudroom/mudroom/internal/inert"
)

// Traits tell a thing apart when it has no URL. Their texts are on one line,
// with all that is not visible escaped.
type Traits struct {
	// HostName is the first that the thing gave.
	HostName string
	// VendorClasses are in the order in which they came. None holds ClassSeparator.
	VendorClasses []string
	// Certificates are SHA-256 hashes of the DER.
	Certificates [][32]byte
	// BadURL says that the thing announced only what cannot be used as a URL.
	BadURL bool
}

// ClassSeparator stands between the vendor classes in one cell.
const ClassSeparator = " | "

const (
	maxTraits    = 8
	maxTraitSize = 255
)

// seen is what a survey of all things knows of one, beside URLs and leases.
type seen struct {
	Traits
	source source
	first  int // by the survey's clock
	// used are the addresses that it called its own.
	used []netip.Addr
}

// silent returns the thing with a MAC, if the survey is of all things.
func (r *reading) silent(mac acl.MAC) *thing {
	if !r.survey.All || !mac.IsUnicast() {
		return nil
	}
	return r.survey.thing(identity{mac: mac})
}

// see notes that t is there. The texts of traits are still the thing's own bytes.
func (r *reading) see(t *thing, source source, traits Traits) {
	if t == nil || !r.survey.All {
		return
	}
	if r.found = true; t.seen == nil {
		r.survey.clock++
		t.seen = &seen{source: source, first: r.survey.clock}
	}
	traits.HostName = printable(traits.HostName)
	for i, class := range traits.VendorClasses {
		if class = printable(class); strings.Contains(class, " |") || strings.Contains(class, "| ") {
			class = strings.ReplaceAll(class, "|", `\x7c`)
		}
		traits.VendorClasses[i] = class
	}
	t.seen.join(&seen{Traits: traits, source: source})
}

func printable(text string) string {
	return strings.TrimSpace(inert.Line(text[:min(len(text), maxTraitSize)]))
}

// join adds other to s, and returns s or, for nil, a new one.
func (s *seen) join(other *seen) *seen {
	if other == nil {
		return s
	}
	if s == nil {
		s = &seen{source: other.source, first: other.first}
	}
	s.source, s.BadURL = min(s.source, other.source), s.BadURL || other.BadURL
	s.HostName = cmp.Or(s.HostName, other.HostName)
	s.VendorClasses = addNew(s.VendorClasses, maxTraits, other.VendorClasses...)
	s.Certificates = addNew(s.Certificates, maxTraits, other.Certificates...)
	s.used = addNew(s.used, maxAddresses, other.used...)
	return s
}

// addNew appends, up to a limit, the items that are neither zero nor there already.
func addNew[T comparable](list []T, limit int, items ...T) []T {
	var zero T
	for _, item := range items {
		if item != zero && len(list) < limit && !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

// inOrder returns the things as they were first seen, so that one MAC's traits
// are joined alike in every run.
func (s *Survey) inOrder() []*thing {
	things := slices.Collect(maps.Values(s.things))
	if s.All {
		none := &seen{}
		slices.SortFunc(things, func(a, b *thing) int { return cmp.Compare(cmp.Or(a.seen, none).first, cmp.Or(b.seen, none).first) })
	}
	return things
}

// neighbour notes the sender of ARP or neighbour discovery. Only a question
// shows its address: a router may answer for others.
func (r *reading) neighbour(frame *capture.Frame) {
	const (
		ethertypeARP = 0x0806
		arpForIPv4   = "\x08\x00\x06\x04"
		arpRequest   = "\x00\x01"

		routerSolicitation     = 133
		neighbourSolicitation  = 135
		neighbourAdvertisement = 136
	)
	var addr netip.Addr
	source, payload := sourceND, frame.Payload
	switch {
	case frame.Ethertype == ethertypeARP && len(payload) >= 18 && string(payload[2:6]) == arpForIPv4:
		if source = sourceARP; string(payload[6:8]) == arpRequest {
			addr = netip.AddrFrom4([4]byte(payload[14:]))
		}
	case frame.Protocol != capture.ProtocolICMPv6 || frame.ICMPType < routerSolicitation || frame.ICMPType > neighbourAdvertisement:
		return
	case frame.ICMPType == neighbourSolicitation && frame.Src.IsUnspecified() && len(payload) >= 20:
		// The sender tests the address that it will take (RFC 4862 §5.4).
		addr = netip.AddrFrom16([16]byte(payload[4:]))
	case frame.ICMPType == neighbourSolicitation:
		addr = frame.Src
	}
	if t := r.silent(frame.SrcMAC); t != nil {
		r.see(t, source, Traits{})
		r.survey.use(t, addr)
	}
}

func (s *Survey) use(t *thing, addr netip.Addr) {
	if !addr.IsGlobalUnicast() || addr.Is4In6() {
		return
	}
	if s.users == nil {
		s.users = map[netip.Addr]*thing{}
	}
	t.seen.used = addNew(t.seen.used, maxAddresses, addr)
	if user, known := s.users[addr]; known && user != t {
		s.users[addr] = nil
	} else if slices.Contains(t.seen.used, addr) {
		s.users[addr] = t
	}
}

func (s *Survey) silentSighting(t *thing) Sighting {
	addresses := t.addresses
	hasLease4 := slices.ContainsFunc(addresses, netip.Addr.Is4)
	for _, addr := range t.seen.used {
		if user := s.users[addr]; user != nil && user.mac == t.mac && s.holders[addr] == nil && (addr.Is6() || !hasLease4) {
			addresses = append(addresses, addr)
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return Sighting{MAC: t.mac, Addresses: addresses, Source: t.seen.source.String(), Traits: t.seen.Traits}
}

package telemetry

import (
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// A sourceFilter is the part of a query that chooses top talkers. Ports and ICMP
// types add up, and narrow the prefixes.
type sourceFilter struct {
	prefixes         []netip.Prefix
	ports, icmpTypes []span
}

func (f sourceFilter) isEmpty() bool { return len(f.prefixes)+len(f.ports)+len(f.icmpTypes) == 0 }

// narrow keeps only the talkers that fit, and reports whether any does. protocols
// are those of the report's traffic, or none for all.
func (f sourceFilter) narrow(r wire.Report, protocols []uint8) (wire.Report, bool) {
	if f.isEmpty() {
		return r, true
	}
	var details []wire.AttackDetail
	for _, d := range r.AttackDetails {
		talkers := slices.DeleteFunc(slices.Clone(talkersOf(d)), func(t wire.Talker) bool { return !f.fits(t, protocols) })
		if len(talkers) > 0 {
			d.TopTalkers = &wire.TopTalkers{Talkers: talkers}
			details = append(details, d)
		}
	}
	r.AttackDetails = details
	return r, details != nil
}

func (f sourceFilter) fits(t wire.Talker, protocols []uint8) bool {
	switch {
	case len(f.prefixes) > 0 && !slices.ContainsFunc(f.prefixes, t.Prefix.Overlaps):
		return false
	case len(f.ports)+len(f.icmpTypes) == 0:
		return true
	case len(t.Ports)+len(t.ICMPTypes) == 0:
		// It may have used any, and a filter should not hide an attack on a guess.
		return len(f.ports) > 0 && mayHavePorts(protocols) || len(f.icmpTypes) > 0 && mayHave(protocols, filter.ICMP, filter.ICMPv6)
	}
	return anyPair(f.ports, t.Ports, func(s span, r wire.PortRange) bool { return s.meets(r.Lower, r.Last()) }) ||
		anyPair(f.icmpTypes, t.ICMPTypes, func(s span, r wire.TypeRange) bool { return s.meets(uint16(r.Lower), uint16(r.Last())) })
}

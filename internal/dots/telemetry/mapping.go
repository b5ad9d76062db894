package telemetry

import (
	"context"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// A Vendor names the attacks that one maker's equipment reports (RFC 9244 section 8.1.6).
type Vendor struct {
	// ID is a private enterprise number.
	ID   uint32 `json:"id"`
	Name string `json:"name"`
	// Language is that of the descriptions, or "" for en-US.
	Language string `json:"language"`
	// LastUpdated is in Unix seconds.
	LastUpdated uint64   `json:"last_updated"`
	Attacks     []Attack `json:"attacks"`
}

// An Attack is a number and what it means.
type Attack struct {
	ID          uint32 `json:"id"`
	Description string `json:"description"`
}

// The limits of one client's mapping. Together they keep its record within the store's.
const (
	maxVendors     = 16
	maxAttacks     = 1024
	maxDescription = 1024
	maxMappingText = 64 << 10
)

// ownVendor is the number for documentation (RFC 5612): Mudroom has none of its own.
const ownVendor = 32473

// Mudroom classifies no attack. It knows only which protocol a mitigation drops.
const (
	anyAttack uint32 = iota + 1
	tcpAttack
	udpAttack
	icmpAttack
)

// OwnMapping names the attacks in Mudroom's reports.
func OwnMapping() []Vendor {
	return []Vendor{{ID: ownVendor, Name: "Mudroom", Language: "en-US", LastUpdated: 1798761600, Attacks: []Attack{
		{anyAttack, "Traffic dropped by a mitigation"},
		{tcpAttack, "TCP traffic dropped by a mitigation"},
		{udpAttack, "UDP traffic dropped by a mitigation"},
		{icmpAttack, "ICMP traffic dropped by a mitigation"},
	}}}
}

func attackOf(m dots.Mitigation) uint32 {
	dropped, _ := extentOf(m)
	only := func(protocols ...uint8) bool {
		return !slices.ContainsFunc(dropped, func(p uint8) bool { return !slices.Contains(protocols, p) })
	}
	switch {
	case len(dropped) == 0:
		return anyAttack
	case only(filter.TCP):
		return tcpAttack
	case only(filter.UDP):
		return udpAttack
	case only(filter.ICMP, filter.ICMPv6):
		return icmpAttack
	}
	return anyAttack
}

// Mapping returns what a client has shared. The caller must not change it.
func (s *Service) Mapping(client dots.Client) []Vendor { return s.mappings.of(client) }

// ChangeMapping stores what change makes of a copy of a client's mapping; nothing
// deletes it. change may be called several times, and its error is returned as it is.
func (s *Service) ChangeMapping(ctx context.Context, client dots.Client, change func(old []Vendor) ([]Vendor, error)) error {
	maxClients, err := s.admit(client)
	if err != nil {
		return err
	}
	return s.mappings.change(ctx, client, maxClients, func(vendors []Vendor) ([]Vendor, error) {
		for i := range vendors {
			vendors[i].Attacks = slices.Clone(vendors[i].Attacks)
		}
		vendors, err := change(vendors)
		if err != nil {
			return nil, err
		}
		return vendors, checkMapping(vendors)
	})
}

func checkMapping(vendors []Vendor) error {
	if len(vendors) > maxVendors {
		return invalid("a mapping may have %d vendors, and this has %d", maxVendors, len(vendors))
	}
	attacks, text := 0, 0
	for _, v := range vendors {
		if err := checkLanguage(v.Language); err != nil {
			return err
		}
		if len(v.Name) > dots.MaxName {
			return invalid("the name of vendor %d is over the limit of %d bytes", v.ID, dots.MaxName)
		}
		for _, a := range v.Attacks {
			if len(a.Description) > maxDescription {
				return invalid("the description of attack %d of vendor %d is over the limit of %d bytes", a.ID, v.ID, maxDescription)
			}
			if strings.ContainsFunc(a.Description, isUnprintable) {
				return invalid("the description of attack %d of vendor %d holds a control character", a.ID, v.ID)
			}
			attacks, text = attacks+1, text+len(a.Description)
		}
	}
	if attacks > maxAttacks || text > maxMappingText {
		return invalid("a mapping may have %d attacks with %d bytes of descriptions, and this has %d with %d", maxAttacks, maxMappingText, attacks, text)
	}
	return nil
}

// isUnprintable is true of what a YANG string may not hold (RFC 7950 section 9.4).
func isUnprintable(r rune) bool { return r < ' ' && r != '\t' && r != '\n' && r != '\r' }

// described returns what a client's mapping calls an attack, or "".
func (s *Service) described(client dots.Client, vendor, attack uint32) string {
	for _, v := range s.Mapping(client) {
		if i := slices.IndexFunc(v.Attacks, func(a Attack) bool { return a.ID == attack }); v.ID == vendor && i >= 0 {
			return v.Attacks[i].Description
		}
	}
	return ""
}

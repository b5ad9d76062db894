package data

import (
	"slices"
	"strconv"

	"github.com/mudroom/mudroom/internal/dots/telemetry"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// mappingName is that of the server's attack mapping, and of each client's (RFC 9244 §8.1.6).
const mappingName = "ietf-dots-mapping:vendor-mapping"

func fillMapping(n *yangdata.Node, vendors []telemetry.Vendor) {
	for _, vendor := range vendors {
		entry := n.Add("vendor").Set("vendor-id", strconv.FormatUint(uint64(vendor.ID), 10)).Set("vendor-name", vendor.Name).
			Set("description-lang", vendor.Language).Set("last-updated", strconv.FormatUint(vendor.LastUpdated, 10))
		for _, attack := range vendor.Attacks {
			entry.Add("attack-mapping").Set("attack-id", strconv.FormatUint(uint64(attack.ID), 10)).Set("attack-description", attack.Description)
		}
	}
}

// mappingOf returns that of a dots-client, which may be nil.
func mappingOf(client *yangdata.Node) (vendors []telemetry.Vendor) {
	for _, entry := range client.Child(mappingName).Named("vendor") {
		vendor := telemetry.Vendor{
			ID: number[uint32](entry.Get("vendor-id")), Name: entry.Get("vendor-name"),
			Language: entry.Get("description-lang"), LastUpdated: number[uint64](entry.Get("last-updated")),
		}
		for _, attack := range entry.Named("attack-mapping") {
			vendor.Attacks = append(vendor.Attacks, telemetry.Attack{ID: number[uint32](attack.Get("attack-id")), Description: attack.Get("attack-description")})
		}
		vendors = append(vendors, vendor)
	}
	return vendors
}

func sameMapping(a, b []telemetry.Vendor) bool {
	return slices.EqualFunc(a, b, func(a, b telemetry.Vendor) bool {
		return a.ID == b.ID && a.Name == b.Name && a.Language == b.Language && a.LastUpdated == b.LastUpdated && slices.Equal(a.Attacks, b.Attacks)
	})
}

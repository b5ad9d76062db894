// Package dots makes every decision of DOTS: the signal channel (RFC 9132), the
// data channel (RFC 8783), filter control (RFC 9133) and call home (RFC 9066).
// It knows no wire format. A door authenticates, decodes, calls the Registry, and
// gives each Refusal its code.
//
// A request is stored before it is acknowledged, and a refusal changes nothing.
// The Registry keeps what it is given and shares what it returns, so neither side
// changes a slice afterwards.
package dots

import (
	"strings"
	"time"
)

// Limits on one request, alias or ACL.
const (
	// MaxName is the length in bytes of a cuid, a cdid, or the name of an alias, ACL or entry.
	MaxName = 255
	// MaxPrefixes bounds a list of prefixes, and all that a target stands for.
	MaxPrefixes = 256
	// MaxRanges bounds a list of ports or of ICMP types.
	MaxRanges = 64
	// MaxNames bounds each list of FQDNs, URIs and aliases.
	MaxNames = 16
	// MaxEntries bounds an ACL.
	MaxEntries = 256
	// MaxSent is the most bytes in the Sent of an alias or ACL.
	MaxSent = 96 << 10
)

// FilterLifetime is how long an alias or ACL lasts unless it is put again (RFC
// 8783 sections 6.1 and 7.2).
const FilterLifetime = 10080 * time.Minute

// A Party is a customer or a call-home provider, by its name in the site file.
type Party struct {
	Name string `json:"name"`
	// CallHome is set for a provider. Providers' cuids are apart from all others.
	CallHome bool `json:"call_home"`
}

// A Client is one DOTS client of a party. A cuid belongs to the party that first
// stores something under it, until nothing is left there. Client is comparable.
type Client struct {
	Party Party  `json:"party"`
	CUID  string `json:"cuid"`
	// CDID is as it was sent. The Registry ignores it unless the party is a named gateway.
	CDID string `json:"cdid"`
}

// Key is the same for all values that name one client, and differs between
// clients, as long as the Registry's Check lets them pass.
func (c Client) Key() string { return c.Party.key() + "/" + escape(c.CUID) }

func (p Party) key() string {
	if p.CallHome {
		return "call-home/" + escape(p.Name)
	}
	return "customer/" + escape(p.Name)
}

// escape keeps a slash in a name from being read as the end of it.
func escape(name string) string {
	return strings.ReplaceAll(strings.ReplaceAll(name, "%", "%25"), "/", "%2F")
}

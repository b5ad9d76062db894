// Package watch tells the service what things say and are told, as it happens:
// on interfaces, through a DHCP server's hook, from relays, and by dnstap.
//
// Whom to believe is decided here, where a frame's port and direction are known.
// Forgeries, malformed packets and floods never reach a callback. What a thing
// says of itself is passed on as its claim.
package watch

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mudurl"
)

// Source says how something was learnt.
type Source string

// The sources.
const (
	DHCP   Source = "dhcp"
	DHCPv6 Source = "dhcpv6"
	LLDP   Source = "lldp"
	ARP    Source = "arp"
	ND     Source = "nd"
	Hook   Source = "hook"
	Relay  Source = "relay"
	RADIUS Source = "radius"
)

// Observation is one piece of news about one thing. A field that is zero says
// nothing: it withdraws nothing.
type Observation struct {
	At     time.Time
	Source Source
	// MAC is a unicast address. It is zero only where a server ends a lease
	// without saying whose: Ended then applies to whoever holds the address.
	MAC acl.MAC
	// MACIsGuess marks a MAC taken from a DUID or a link-local address, which the
	// thing chose. Such an observation is never Trusted, and should not replace
	// what is known of that MAC.
	MACIsGuess bool

	// URL is always the thing's own claim.
	URL mudurl.URL
	// URLMayBeCut means that URL may be only the start of what the thing sent.
	// Replaces takes that into account.
	URLMayBeCut bool
	// HostName and VendorClasses are the thing's own bytes, at most 255 each: not
	// safe to print as they are.
	HostName      string
	VendorClasses []string

	// Trusted means that the site's DHCP server stands behind Gained, Ended and
	// Refused, or that the thing gives up its own lease. Otherwise Gained is a
	// claim, which must neither join a class nor take another thing's address.
	Trusted bool
	// Gained are the addresses that the thing has from now on, or still has.
	Gained []Address
	// Ended are addresses that this MAC no longer has. One that another MAC holds
	// must be left alone.
	Ended []netip.Addr
	// Refused marks a NAK: the thing's IPv4 lease is over, whichever it was.
	Refused bool
	// SeesRenewals means that this source will also see the lease's renewals.
	// Only then do addresses have an end.
	SeesRenewals bool
	// FromSessions means that Gained is all that switches now report for the MAC,
	// and so withdraws what they reported before. Trusted is then false.
	FromSessions bool

	// Interface is this host's port at which the thing was heard.
	Interface string
	// Switch and Port are what a listed relay says of the thing's place. Switch is
	// a name, a MAC or an address, and need not be one of the site's switches.
	Switch, Port string
	VLAN         uint16
}

// Address is an address that a thing gained.
type Address struct {
	Addr netip.Addr
	// Expires is the lease's end. It is zero if the lease has none, or if the
	// source does not see renewals.
	Expires time.Time
}

// Reported returns what a switch passed on of a thing's own words.
func Reported(mac acl.MAC, r mudurl.Report) Observation {
	o := Observation{MAC: mac, Source: cmp.Or(Source(r.Protocol), RADIUS), URL: r.URL, FromSessions: true}
	return o.withTraits(r.HostName, r.VendorClasses...)
}

// Replaces reports whether the observation has a URL that is neither known nor
// a cut copy of it.
func (o Observation) Replaces(known mudurl.URL) bool {
	isCutCopy := o.URLMayBeCut && strings.HasPrefix(known.String(), o.URL.String())
	return !o.URL.IsZero() && o.URL != known && !isCutCopy
}

// Answer is what one of the site's resolvers said.
type Answer struct {
	At time.Time
	// Names are the question and then each name that its CNAME records lead
	// through, in lower case with no final dot. Each leads to the Addresses.
	Names []string
	// Addresses is never empty. They may be private or otherwise unfit.
	Addresses []netip.Addr
	// TTL is the least of the records that were used.
	TTL time.Duration
}

// withTraits bounds what a thing can make the service keep.
func (o Observation) withTraits(hostName string, vendorClasses ...string) Observation {
	const maxText, maxClasses = 255, 8
	short := func(text string) string { return strings.Clone(text[:min(len(text), maxText)]) }
	o.HostName = short(hostName)
	for _, class := range vendorClasses {
		if class != "" && len(o.VendorClasses) < maxClasses {
			o.VendorClasses = append(o.VendorClasses, short(class))
		}
	}
	return o
}
